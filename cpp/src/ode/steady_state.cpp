#include "ode/steady_state.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "numerics/point.hpp"
#include "ode/run_paths.hpp"

namespace epiuq::compartments {
namespace {

// Empirical: all of these trade the length of the integration against the risk of stopping before
// another wave. Tests: test_final_size_solves_its_implicit_equation,
// test_the_return_from_a_trough_is_waited_for and test_a_limit_cycle_is_refused.

// A compartment is stationary if its range over a window is below one of these and shrinks by the
// third. The first is a share of the population, and the second of the distance to the level.
constexpr double kSteadyStateMotion = 1e-9;
constexpr double kPassageMotion = 1e-4;
constexpr double kFadingRatio = 0.75;
// It drifts if it is monotone, and its range grows by this ratio and exceeds this share of the
// population.
constexpr double kDriftRatio = 1.5;
constexpr double kLeastDrift = 1e-12;
// It is still growing, however small it is, if its logarithm rises by more than this.
constexpr double kLogMotion = 1e-3;
// The solver's noise is this many rtol of the amount, plus this share of the population.
constexpr double kNoiseRtols = 100;
constexpr double kNoiseShare = 1e-95;
// A limit below this share of the population is zero.
constexpr double kZeroLimitShare = 1e-90;
// A test must hold for so many windows in a row, or more where compartments can refill.
constexpr int kWindows = 2;
constexpr int kRecurrentWindows = 4;
// An equilibrium is near if each amount is within this share of it, or is dying out and below the
// second share of the population.
constexpr double kNear = 0.05;
constexpr double kDyingShare = 1e-3;
// A level is out of reach if it is this many amplitudes away from a nearby equilibrium.
constexpr double kUnreachableAmplitudes = 3;
// Waves are sustained if their range changes by less than this share from one window to the next.
constexpr double kSustained = 0.03;
// The first window takes at most so many steps. Test: test_a_start_at_or_near_the_equilibrium.
constexpr std::size_t kLongestFirstWindow = 256;
// The implicit method costs about this many steps, and this many times the square of the number of
// compartments. A path that has taken as many is handed over to it. Test:
// test_a_final_size_with_a_rate_next_to_zero.
constexpr double kImplicitCost = 2000;
constexpr double kImplicitCostGrowth = 10;

// The steps of both methods grow about as the fifth root of the accuracy.
std::size_t implicit_cost(std::size_t compartments, double rtol) {
  const auto size = static_cast<double>(compartments);
  return static_cast<std::size_t>((kImplicitCost + kImplicitCostGrowth * size * size) *
                                  std::pow(kSteadyStateRtol / rtol, 0.2));
}

}  // namespace

SteadyStateDetector::SteadyStateDetector(const PathContext& context, std::size_t lane)
    : context_(context),
      lane_(lane),
      watched_(context.output != nullptr ? context.batch.amounts
                                         : context.quantity.observable->curves[0][0]),
      origin_(context.batch.time[lane]),
      implicit_cost_(implicit_cost(context.batch.amounts, context.batch.rtol[lane])),
      may_drain_(context.equilibria != nullptr && !context.tape.recurrent &&
                 context.quantity.kind == Quantity::Kind::steady_state) {
  for (std::size_t i = 0; is_compartment(i) || i == watched_; ++i) {
    const double start = amount(i);
    if (is_compartment(i)) start_.push_back(start);
    tracks_.push_back({{start, start}, {start, start}, 0, start, log_amount(i)});
  }
}

template <class Amount, class Count>
double SteadyStateDetector::evaluate(const Amount& amount_of, const Count& count_of) const {
  const Observable& observable = *context_.quantity.observable;
  for (std::size_t k = 0; k < observable.readings.size(); ++k) {
    const auto [curve, window] = observable.readings[k];
    double& value = context_.output->reading(k)[lane_] = 0;
    for (const std::uint32_t i : observable.curves[curve])
      value += window > 0 ? count_of(i, window) : amount_of(i);
  }
  return context_.output->first_output(lane_, context_.batch.time[lane_]);
}

double SteadyStateDetector::amount(std::size_t i) const {
  const auto amount_of = [&](std::size_t k) { return context_.scale.amount(k, lane_); };
  if (is_compartment(i)) return amount_of(i);
  const BatchState& batch = context_.batch;
  return evaluate(amount_of, [&](std::size_t counter, double window) {
    return std::isinf(window) ? batch.totals[counter - batch.amounts][lane_]
                              : window * batch.slopes[counter][lane_];
  });
}

double SteadyStateDetector::log_amount(std::size_t i) const {
  return is_compartment(i) ? context_.scale.log_amount(i, lane_) : std::log(std::abs(amount(i)));
}

double SteadyStateDetector::output_at(const State& equilibrium) const {
  if (is_compartment(watched_)) return equilibrium[watched_];
  return evaluate([&](std::size_t i) { return equilibrium[i]; },
                  [&](std::size_t counter, double window) {
                    return window * context_.equilibria->inflow(equilibrium, counter);
                  });
}

std::optional<double> SteadyStateDetector::observe(double timescale, double least_window) {
  for (std::size_t i = 0; i < tracks_.size(); ++i) {
    const double now = amount(i);
    Envelope& envelope = tracks_[i].now;
    envelope = {std::min(envelope.lowest, now), std::max(envelope.highest, now)};
  }
  if (++steps_ > implicit_cost_) {
    if (const std::optional<double> limit = drained_limit()) return limit;
  }
  const double time = context_.batch.time[lane_] - origin_;
  // Next to an equilibrium the start's timescale is far too long, and stability limits the steps.
  const bool is_overdue = window_end_ == 0 && steps_ > kLongestFirstWindow;
  if (time < std::max({window_end_, least_window, is_overdue ? 0 : timescale})) return {};
  const std::optional<double> limit = close_window();
  window_end_ = 2 * time;
  for (std::size_t i = 0; i < tracks_.size(); ++i) {
    const double now = amount(i);
    Track& track = tracks_[i];
    track = {{now, now}, track.now, track.earlier.range(), now, log_amount(i)};
  }
  return limit;
}

std::optional<double> SteadyStateDetector::close_window() {
  // A compartment that only counts, such as the dead, may grow for ever.
  std::vector<std::uint8_t> matters = context_.tape.drives;
  for (const auto& curve : context_.quantity.observable->curves)
    for (const std::uint32_t i : curve) matters[i] = 1;
  moving_.clear();
  for (std::size_t i = 0; is_compartment(i); ++i)
    if (matters[i] != 0 && (tracks_[i].now.range() > 0 || log_amount(i) > -kInfinity))
      moving_.push_back(i);
  const auto count = [&](int& windows, bool (SteadyStateDetector::*holds)(std::size_t) const) {
    const bool all = std::ranges::all_of(moving_, [&](std::size_t i) { return (this->*holds)(i); });
    return windows = all ? windows + 1 : 0;
  };
  if (context_.equilibria != nullptr && context_.tape.recurrent && !context_.slides(lane_) &&
      !moving_.empty()) {
    std::optional<double> limit;
    if (context_.quantity.by_equilibrium && window_end_ == 0) limit = unique_limit();
    if (!limit && count(settling_, &SteadyStateDetector::is_settling) >= kWindows)
      limit = nearby_limit();
    if (!limit && context_.quantity.kind == Quantity::Kind::passage &&
        count(nested_, &SteadyStateDetector::is_nested) >= kWindows)
      limit = encircled_limit();
    if (limit) return limit;
  }
  // The end of an outbreak may hide a slow refilling for a while.
  if (count(stationary_, &SteadyStateDetector::is_stationary) <
          (context_.tape.recurrent ? kRecurrentWindows : kWindows) ||
      !(is_compartment(watched_) || is_stationary(watched_)))
    return {};
  if (may_drain_ && is_draining()) {
    if (const std::optional<double> limit = drained_limit()) return limit;
  }
  const double last = amount(watched_);
  const double error = tracks_[watched_].now.range() + kZeroLimitShare * unit();
  return std::abs(last) <= std::min(error, kSteadyStateMotion * unit()) ? 0 : last;
}

double SteadyStateDetector::noise(std::size_t i) const {
  const double level = context_.quantity.level;
  const bool is_watched = i == watched_ && level > 0;
  return kNoiseRtols * context_.batch.rtol[lane_] * std::abs(amount(i)) +
         std::min(kNoiseShare * unit(), is_watched ? kPassageMotion * level : kInfinity);
}

bool SteadyStateDetector::is_stationary(std::size_t i) const {
  const Track& track = tracks_[i];
  const double range = track.now.range();
  const double still = context_.quantity.kind == Quantity::Kind::steady_state
                           ? kSteadyStateMotion * unit()
                           : kPassageMotion * std::abs(amount(watched_) - context_.quantity.level);
  // Either may end in another wave: a return from a trough, or a steady drift beyond rounding.
  const bool returns = amount(i) >= 0 && log_growth(i) > kLogMotion;
  const bool drifts = range > kDriftRatio * track.earlier.range() && range > kLeastDrift * unit() &&
                      std::abs(amount(i) - track.opening) == range;
  const bool fades = range <= still && range <= kFadingRatio * track.earlier.range();
  return !returns && !drifts && (fades || range <= noise(i));
}

bool SteadyStateDetector::is_settling(std::size_t i) const {
  const Track& track = tracks_[i];
  const double range = track.now.range();
  if (amount(i) < kDyingShare * unit() && amount(i) == track.now.lowest && log_growth(i) < 0)
    return true;
  return range <= 2 * kNear * amount(i) &&
         range <= std::max(track.earlier.range(), kLogMotion * amount(i)) &&
         log_growth(i) < 2 * kNear;
}

bool SteadyStateDetector::is_nested(std::size_t i) const {
  const Track& track = tracks_[i];
  const bool is_dying = track.now.highest < kSteadyStateMotion * unit() && log_growth(i) < 0;
  return track.now.highest <= track.earlier.highest + noise(i) &&
         (track.now.lowest >= track.earlier.lowest - noise(i) || (is_dying && i != watched_));
}

// A flow may be too slow to have moved an amount by a rounding. It shows once the compartments that
// have all but emptied are taken as empty.
bool SteadyStateDetector::is_draining() {
  State state(start_.size());
  for (std::size_t i = 0; i < state.size(); ++i)
    state[i] = amount(i) > kSteadyStateMotion * unit() ? amount(i) : 0;
  context_.equilibria->select(context_.batch.registers, lane_, state, moving_);
  return context_.equilibria->moves();
}

Equilibria& SteadyStateDetector::selected() {
  State state(start_.size());
  for (std::size_t i = 0; i < state.size(); ++i) state[i] = amount(i);
  context_.equilibria->select(context_.batch.registers, lane_, state, moving_);
  return *context_.equilibria;
}

std::optional<double> SteadyStateDetector::nearby_limit() {
  const std::optional<State> found = selected().nearby();
  if (!found) return {};
  const State& limits = *found;
  const auto is_near = [&](std::size_t i) {
    return limits[i] > 0 ? std::abs(amount(i) - limits[i]) <= kNear * limits[i] : log_growth(i) < 0;
  };
  if (!std::ranges::all_of(moving_, is_near)) return {};
  const double limit = output_at(limits);
  const Quantity& quantity = context_.quantity;
  if (quantity.kind == Quantity::Kind::steady_state) return limit;
  const auto [lowest, highest] = tracks_[watched_].now;
  const double room = quantity.rising ? quantity.level - limit : limit - quantity.level;
  return room > kUnreachableAmplitudes * std::max(highest - limit, limit - lowest)
             ? std::optional(limit)
             : std::nullopt;
}

// Waves that shrink about a stable equilibrium will not reach a level that earlier ones missed.
std::optional<double> SteadyStateDetector::encircled_limit() {
  const std::optional<State> found = selected().reachable();
  if (!found) return {};
  const State& limits = *found;
  const auto encircles = [&](std::size_t i) {
    const auto [lowest, highest] = tracks_[i].now;
    const double slack = i == watched_ ? 0 : noise(i) + kSteadyStateMotion * unit();
    return lowest - slack < limits[i] && limits[i] < highest + slack;
  };
  if (!std::ranges::all_of(moving_, encircles)) return {};
  return output_at(limits);
}

std::optional<double> SteadyStateDetector::unique_limit() {
  // A switch can hide equilibria from Newton's method.
  const Tape& tape = context_.tape;
  if (std::ranges::count(tape.events, EventFunction::Kind::discontinuity, &EventFunction::kind) >
          0 ||
      std::ranges::any_of(tape.rate_code, is_switch, &Instruction::op))
    return {};
  const std::optional<State> found = selected().unique(start_);
  return found ? std::optional(output_at(*found)) : std::nullopt;
}

std::optional<double> SteadyStateDetector::drained_limit() {
  if (!std::exchange(may_drain_, false)) return {};
  const BatchState& batch = context_.batch;
  // What is empty by now stays so. The counters follow the amounts.
  State state(batch.compartments);
  std::vector<std::size_t> filled;
  for (std::size_t i = 0; i < state.size(); ++i) {
    state[i] = is_compartment(i) ? amount(i) : batch.totals[i - batch.amounts][lane_];
    if (state[i] != 0 || (is_compartment(i) && log_amount(i) > -kInfinity)) filled.push_back(i);
  }
  context_.equilibria->select(batch.registers, lane_, state, filled);
  const std::optional<State> found =
      context_.equilibria->drained(batch.step[lane_], batch.rtol[lane_]);
  if (!found) return {};
  if (is_compartment(watched_)) return (*found)[watched_];
  return evaluate([&](std::size_t i) { return (*found)[i]; },
                  [&](std::size_t counter, double window) {
                    return std::isinf(window) ? (*found)[counter] : 0;
                  });
}

std::optional<double> SteadyStateDetector::extrapolate() {
  const auto is_sustained = [&](std::size_t i) {
    const auto [lowest, highest] = tracks_[i].earlier;
    const double range = highest - lowest;
    return range > kLogMotion * highest && highest > kSteadyStateMotion * unit() &&
           std::abs(range - tracks_[i].earliest_range) < kSustained * range &&
           tracks_[i].now.highest > highest - range / 2;
  };
  if (context_.equilibria == nullptr || !context_.tape.recurrent ||
      context_.quantity.kind != Quantity::Kind::steady_state || moving_.empty() ||
      std::ranges::any_of(moving_, is_sustained))
    return {};
  return unique_limit();
}

}  // namespace epiuq::compartments
