// The worst lane's error sets the step, by the PI controller of Gustafsson (1991). A lane whose own
// switch comes first stops there, and catches up in the next step.
#include "ode/lockstep.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>

#include "numerics/point.hpp"
#include "ode/clock.hpp"
#include "ode/event_locator.hpp"
#include "ode/knot_log.hpp"
#include "ode/lockstep_state.hpp"
#include "ode/observable.hpp"
#include "runtime/threads.hpp"

namespace epiuq::compartments {
namespace {

// The bits of a positive number are a piecewise linear logarithm, which is close enough for
// choosing steps. Each step waits for the controller, and integers make that wait short.
using RoughLog = std::int64_t;
constexpr auto kDoubling = static_cast<RoughLog>(0x1p52);
constexpr RoughLog rough_log(double x) { return std::bit_cast<RoughLog>(x); }

// Empirical: the controller, for the logarithm of the squared error over its limit. The gains are
// in parts of `whole_gain`. The bounds keep a step within about five times the last. See the
// benchmarks.
struct StepControl {
  double safety = 0.9;
  RoughLog whole_gain = 256;
  RoughLog present_gain = 22;
  RoughLog past_gain = 10;
  RoughLog least_log = -28 * kDoubling;
  RoughLog least_past_log = -12 * kDoubling;
  RoughLog largest_log = 20 * kDoubling;
  double first_step = 0.02;          // As a share of the fastest time scale.
  double first_watched_step = 1e-4;  // With event functions, whose speeds are unknown.
  double after_switch = 0.1;         // The same reason shortens a step by this, before a pulse.
  double event_share = 0.5;          // Of the change that the method of order 5 allows a step.
};
constexpr StepControl kControl;

// Empirical: a batch's curves may take this much memory, which is 65,536 steps of one. Paths that
// are on course for more are left to the other solver. A course is judged after so many steps.
constexpr double kMostCurveBytes = 0x1p25;
constexpr double kLockstepGraceSteps = 4000;
constexpr std::size_t kStepsBetweenReviews = 8;
constexpr std::size_t kStepsBetweenCheckpoints = 32 * kStepsBetweenReviews;
// Derived: a start below this share of the population is too near the end of single precision.
constexpr double kLeastStart = 1e-20;
// Empirical: a step costs a path as much as so many evaluations in double precision, and so many
// operations besides. See the benchmarks.
constexpr double kEvaluationsInStep = 0.8;
constexpr double kLockstepOverhead = 14;

template <InstructionSet Set>
class LockstepIntegrator {
 public:
  // Amounts are checked for going below zero or out of range at every so many steps.
  LockstepIntegrator(const Quantity& quantity, const SolverSettings& settings, const StepCode& code,
                     std::size_t steps_between_reviews)
      : system_(*quantity.observable->system),
        tape_(*quantity.observable->tape),
        code_(code),
        rtol_(settings.lockstep_rtol),
        error_limit_(rough_log(rtol_ * rtol_)),
        knot_rtol_(settings.knot_rtol),
        may_fade_(!settings.follows_fading && tape_.fades_for_good),
        steps_between_reviews_(steps_between_reviews),
        halves_(kHalves * tape_.registers),
        registers_(std::max(code.slopes.rows(), code.step.rows())),
        watched_(tape_.events.size()),
        curves_members_(quantity.observable->curves),
        state_{.slopes = code.slopes.view(),
               .step = code.step.view(),
               .driving = code.driving,
               .amounts = code.amounts,
               .t0 = system_.t0,
               .horizon = quantity.times.back(),
               .registers = registers_.data()} {
    for (std::size_t half = 0; half < kHalves; ++half) {
      for (const auto& [place, value] : tape_.constants) registers_of(half)[place].fill(value);
      clocks_[half] = Clock(system_, tape_, registers_of(half));
    }
    std::vector<std::uint32_t> positions(tape_.compartments);
    for (std::uint32_t k = 0; k < code.compartments.size(); ++k)
      positions[code.compartments[k]] = k;
    std::vector<std::uint8_t> are_counters;
    for (std::vector<std::uint32_t>& members : curves_members_) {
      for (std::uint32_t& member : members) member = positions[member];
      are_counters.push_back(members[0] >= code.amounts ? 1 : 0);
    }
    log_ = KnotLog(std::move(are_counters));
  }

  std::optional<LockstepPaths> run(const Matrix& inputs) {
    LockstepPaths paths;
    paths.rtol = rtol_;
    for (std::size_t first = 0; first < inputs.columns(); first += kFloatWidth) {
      if (!begin(inputs, first, paths.populations)) return {};
      std::vector<Row> starts = curves_starts();
      if (!solve()) return {};
      paths.batches.push_back(log_.curves(knot_rtol_, std::move(starts)));
      paths.work += kFloatWidth * static_cast<double>(steps_) *
                    (kEvaluationsInStep * tape_.cost + kLockstepOverhead);
      checkpoint();
    }
    return paths;
  }

 private:
  using Method = RungeKutta<Set>;

  Row* registers_of(std::size_t half) { return &halves_[half * tape_.registers]; }

  void take(const std::vector<Copy>& copies) {
    Method::take_registers(state_, copies.data(), copies.size(), halves_.data(), tape_.registers);
  }

  bool is_together() const { return knot_.earliest == knot_.latest; }

  void fill_times() {
    for (std::size_t half = 0; half < kHalves && is_together(); ++half)
      state_.time[half].fill(knot_.latest);
  }

  // What does not change from step to step is worked out in double precision.
  bool begin(const Matrix& inputs, std::size_t first, std::vector<double>& populations) {
    bool is_fit = true;
    for (std::size_t half = 0; half < kHalves; ++half) {
      Row* const own = registers_of(half);
      set_up(tape_, inputs, std::min(first + half * kWidth, inputs.columns() - 1), own);
      Row units = own[tape_.places[system_.population]];
      for (double& unit : units) unit = unit > 0 ? unit : 1;
      populations.insert(populations.end(), units.begin(), units.end());
      std::ranges::transform(units, &state_.unit[half * kWidth],
                             [](double unit) { return static_cast<float>(unit); });
      const double least = kLeastStart * std::max(std::ranges::max(units), 1.0);
      for (const std::uint32_t i : std::span(code_.compartments).first(code_.amounts)) {
        own[i] = own[tape_.places[system_.starts[i]]];
        for (const double amount : own[i]) is_fit = is_fit && (amount == 0 || amount > least);
      }
      clocks_[half].next_switch = {};
    }
    take(code_.set_up);
    log_.clear();
    knot_ = {};
    steps_ = 0;
    step_ = std::min(1.0, state_.horizon);
    past_log_ = 0;
    return is_fit;
  }

  std::vector<Row> curves_starts() {
    std::vector<Row> starts(kHalves * curves_members_.size());
    for (std::size_t k = 0; k < starts.size(); ++k) {
      for (const std::uint32_t member : curves_members_[k / kHalves]) {
        if (member >= code_.amounts) continue;
        const Row& own = registers_of(k % kHalves)[code_.compartments[member]];
        std::ranges::transform(starts[k], own, starts[k].begin(), std::plus());
      }
    }
    return starts;
  }

  void pass_switches() {
    Row steps;
    steps.fill(step_);
    fill_times();
    for (std::size_t half = 0; half < kHalves; ++half) {
      clock_kernel<Set>(clocks_[half], state_.time[half], steps);
      state_.stop[half] = clocks_[half].next_switch;
    }
    stops_ = Method::stop_range(state_);
    take(code_.switched);
    for (std::size_t i = code_.amounts; i < code_.compartments.size(); ++i)
      registers_[register_of(i, Part::amount)] = {};
    Method::restart(state_);
    add_knot();
  }

  void add_knot() {
    KnotRows* const rows = log_.add(knot_);
    for (std::size_t k = 0; k < curves_members_.size(); ++k)
      Method::sum_curve(state_, curves_members_[k].data(), curves_members_[k].size(),
                        rows + kHalves * k);
    for (std::size_t k = 0; k < watched_.size(); ++k) watched_[k] = registers_[code_.events[k]];
  }

  // The largest change in a phase or an exponent, over what one step may make.
  double event_excess() const {
    double excess = 0;
    for (std::size_t k = 0; k < watched_.size(); ++k)
      excess = std::max(excess, Method::event_change(tape_.events[k].kind, watched_[k],
                                                     registers_[code_.events[k]]));
    return excess / kControl.event_share;
  }

  // Lanes that stay together need no times of their own.
  TrialStep plan() {
    const double target = std::min(knot_.earliest + step_, state_.horizon);
    const auto [first_stop, last_stop] = stops_;
    if (!is_together() || (first_stop < target && first_stop < last_stop)) {
      fill_times();
      return Method::plan(state_, target);
    }
    const double end = std::min(target, first_stop);
    Method::plan_together(state_, knot_.latest, end);
    return {end, end, end - knot_.latest, end == first_stop && end < state_.horizon};
  }

  // Proposes the next step, and returns whether this one is accepted.
  bool judge(const TrialStep& trial, double error) {
    const RoughLog log =
        std::clamp(rough_log(error) - error_limit_, kControl.least_log, kControl.largest_log);
    const double excess = event_excess();
    const bool is_accepted = log <= 0 && excess <= kRejectedExcess;
    const RoughLog change =
        (kControl.past_gain * past_log_ - kControl.present_gain * log) / kControl.whole_gain;
    const auto factor = std::bit_cast<double>(rough_log(kControl.safety) + change);
    // A step that a switch has cut short says nothing against a longer one.
    const bool was_cut = is_accepted && trial.longest < kControl.safety * step_;
    if (is_accepted && !was_cut) past_log_ = std::max(log, kControl.least_past_log);
    step_ = std::max(factor * trial.longest, was_cut ? step_ : 0);
    if (excess > 0) step_ = std::min(step_, trial.longest / excess);
    return is_accepted;
  }

  void commit(const TrialStep& trial) {
    knot_ = {trial.earliest_end, trial.latest_end, 0};
    if (!is_together()) {
      state_.time = state_.step_end;
      knot_.times = log_.add_times(state_.time);
    }
    add_knot();
    if (!trial.meets_switch) return;
    pass_switches();
    if (std::ranges::count(tape_.events, EventFunction::Kind::exponent, &EventFunction::kind) > 0)
      step_ *= kControl.after_switch;
  }

  bool is_on_course() {
    if (steps_ % kStepsBetweenCheckpoints == 0) checkpoint();
    if (may_fade_) fill_times();
    const Review review = Method::review(state_, may_fade_);
    if (review == Review::emptied) Method::restart(state_);
    const double most =
        kMostCurveBytes / static_cast<double>(kHalves * curves_members_.size() * sizeof(KnotRows));
    const double allowed = std::max(most * knot_.earliest / state_.horizon, kLockstepGraceSteps);
    return review != Review::unfit && static_cast<double>(steps_) < std::min(allowed, most);
  }

  bool solve() {
    pass_switches();
    const double timescale = 1 / std::max(Method::start(state_), 1 / state_.horizon);
    step_ = timescale * (watched_.empty() ? kControl.first_step : kControl.first_watched_step);
    for (std::size_t next_review = steps_between_reviews_; knot_.earliest < state_.horizon;) {
      const TrialStep trial = plan();
      if (judge(trial, Method::attempt(state_))) {
        commit(trial);
      } else {
        fill_times();
        Method::reject(state_);
      }
      if (++steps_ < next_review) continue;
      next_review += steps_between_reviews_;
      if (!is_on_course()) return false;
    }
    return is_on_course();
  }

  const System& system_;
  const Tape& tape_;
  const StepCode& code_;
  double rtol_;
  RoughLog error_limit_;
  double knot_rtol_;
  bool may_fade_;
  std::size_t steps_between_reviews_;
  std::vector<Row> halves_;  // The tape's registers, for each half of the lanes.
  std::vector<FloatRow> registers_;
  std::vector<FloatRow> watched_;                           // The event functions at the last knot.
  std::vector<std::vector<std::uint32_t>> curves_members_;  // As places among the solved.
  LockstepState state_;
  std::array<Clock, kHalves> clocks_;
  std::array<double, 2> stops_{};  // The earliest and the latest of the lanes' next switches.
  KnotLog log_;
  Knot knot_{};
  std::size_t steps_ = 0;
  double step_ = 0;
  RoughLog past_log_ = 0;
};

StepCode code_for(const Observable& observable, std::span<const std::uint32_t> compartments) {
  return StepCode::of(*observable.tape, observable.tape->compartments - observable.system->counters,
                      compartments);
}

std::optional<LockstepPaths> solve_with(const StepCode& code, std::size_t steps_between_reviews,
                                        const Quantity& quantity, const Matrix& inputs,
                                        const SolverSettings& settings) {
  std::optional<LockstepPaths> paths;
  dispatch([&]<InstructionSet Set> {
    paths = LockstepIntegrator<Set>(quantity, settings, code, steps_between_reviews).run(inputs);
  });
  return paths;
}

}  // namespace

bool suits_lockstep(const Quantity& quantity) {
  const Observable& observable = *quantity.observable;
  return is_recordable(quantity) && quantity.times.back() > 0 && !observable.system->discrete &&
         std::ranges::count(observable.tape->events, EventFunction::Kind::discontinuity,
                            &EventFunction::kind) == 0;
}

std::optional<LockstepPaths> solve_in_lockstep(const Quantity& quantity, const Matrix& inputs,
                                               const SolverSettings& settings) {
  const Observable& observable = *quantity.observable;
  const StepCode& code = observable.step_code->get([&] {
    std::vector<std::uint32_t> members;
    for (const auto& curve : observable.curves)
      members.insert(members.end(), curve.begin(), curve.end());
    return code_for(observable, members);
  });
  return solve_with(code, kStepsBetweenReviews, quantity, inputs, settings);
}

bool are_ordinary_paths(const Quantity& quantity, const Matrix& inputs,
                        const SolverSettings& settings) {
  std::vector<std::uint32_t> all(quantity.observable->tape->compartments);
  std::iota(all.begin(), all.end(), 0U);
  return solve_with(code_for(*quantity.observable, all), 1, quantity, inputs, settings).has_value();
}

}  // namespace epiuq::compartments
