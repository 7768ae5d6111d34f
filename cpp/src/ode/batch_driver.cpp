#include "ode/batch_driver.hpp"

#include <algorithm>
#include <cmath>

namespace epiuq::compartments {
namespace {

// Empirical: the cost of a step beside its stages, in arithmetic operations, in continuous and in
// discrete time. See the benchmarks.
constexpr double kStepCost = 150;
constexpr double kWholeStepCost = 30;
// Derived: a step in discrete time errs by rounding alone.
constexpr double kWholeStepRtol = 4 * kEpsilon;

std::optional<Tangents> tangents_for_sliding(const Tape& tape) {
  if (std::ranges::none_of(tape.events, &EventFunction::may_slide)) return {};
  return Tangents(tape);
}

// For the paths from `first` on. Those past `last`, or past the list's end, repeat that entry.
Row entries(std::span<const double> list, std::size_t first, std::size_t last) {
  Row row;
  row.fill(list.empty() ? 0 : list[std::min(last, list.size() - 1)]);
  for (std::size_t path = first; path < std::min({first + kWidth, last, list.size()}); ++path)
    row[path - first] = list[path];
  return row;
}

// Rounds to 13 digits, so that paths with the same limit, such as the disease-free state, form an
// atom.
double rounded(double limit) {
  const double scale = std::pow(10.0, 12 - std::floor(std::log10(std::abs(limit))));
  return std::isfinite(scale) ? std::round(limit * scale) / scale : limit;
}

}  // namespace

BatchDriver::BatchDriver(const PathJob& job, std::size_t stages)
    : job_(job),
      observable_(*job.quantity.observable),
      system_(*observable_.system),
      tape_(*observable_.tape),
      horizon_(job.quantity.times.back()),
      is_endless_(std::isinf(horizon_)),
      tangents_(tangents_for_sliding(tape_)),
      registers_(tangents_ ? tangents_->registers : tape_.registers),
      memory_(registers_ + (stages + 2) * tape_.compartments + system_.counters),
      quartics_(observable_.curves.size() * kQuarticTerms),
      scale_(batch_, registers_, system_.discrete),
      clock_(system_, tape_, memory_.data()),
      context_{job.quantity, tape_, batch_, scale_, nullptr, nullptr, nullptr} {
  const std::size_t count = tape_.compartments;
  Row* const slopes = memory_.data() + registers_;
  batch_ = {.rate_code = code_of(tape_.rate_code),
            .fused_code = code_of(tape_.fused.code),
            .fused_slopes = tape_.fused.slopes.data(),
            .products = tape_.fused.products.data(),
            .transfers = tape_.transfers.data(),
            .transfer_ends = tape_.transfer_ends.data(),
            .drives = tape_.drives.data(),
            .compartments = count,
            .amounts = count - system_.counters,
            .stages = stages,
            .t0 = system_.t0,
            .horizon = horizon_,
            .registers = memory_.data(),
            .state = system_.discrete ? memory_.data() : slopes + stages * count,
            .slopes = slopes,
            .floors = slopes + (stages + 1) * count,
            .totals = slopes + (stages + 2) * count};
  for (const auto& [place, value] : tape_.constants) memory_[place].fill(value);
  for (std::size_t lane = 0; lane < kWidth && !tape_.events.empty(); ++lane)
    locators_.emplace_back(tape_.events, memory_[0].data() + lane, kWidth);
  if (tangents_) context_.sliding = &sliding_.emplace(tape_, *tangents_, batch_);
  if (!is_endless_) return;
  detectors_ = Detectors(kWidth);
  if (!observable_.is_curve() || observable_.curves[0].size() > 1)
    context_.output = &output_.emplace(observable_);
  // An equilibrium does not tell how many have passed on the way to it.
  if (tape_.recurrent ? std::ranges::count(observable_.readings, kInfinity, &Reading::window) == 0
                      : tape_.fades_for_good && !system_.discrete)
    context_.equilibria = &equilibria_.emplace(system_, tape_);
}

double BatchDriver::run() {
  for (std::size_t first = 0; first < job_.inputs.columns(); first += kWidth) {
    begin(first);
    solve();
    conclude(first);
    checkpoint();
  }
  const double per_step = static_cast<double>(batch_.stages) * tape_.cost +
                          (system_.discrete ? kWholeStepCost : kStepCost);
  return kWidth * static_cast<double>(weighted_steps_) * per_step +
         (equilibria_ ? equilibria_->work() : 0);
}

void BatchDriver::begin(std::size_t first) {
  set_up(tape_, job_.inputs, first, memory_.data());
  batch_.time = batch_.step = batch_.diverged = clock_.next_switch = {};
  batch_.proposed_step.fill(1);
  batch_.last_error.fill(1);
  std::fill_n(batch_.totals, system_.counters, Row{});
  const Row& population = memory_[tape_.places[system_.population]];
  for (std::size_t lane = 0; lane < kWidth; ++lane)
    batch_.unit[lane] = population[lane] > 0 ? population[lane] : 1;
  std::ranges::copy(batch_.unit, &job_.outcomes.populations[first]);
  const std::size_t last = job_.inputs.columns() - 1;
  batch_.rtol = system_.discrete ? entries({&kWholeStepRtol, 1}, first, last)
                                 : entries(job_.settings.rtols, first, last);
  for (std::size_t lane = 0; lane < kWidth; ++lane)
    batch_.inverse_rtol[lane] = 1 / batch_.rtol[lane];
  const Row changes = entries(job_.settings.perturbations, first, last);
  Row deficit{};
  for (std::size_t i = 0; i < tape_.compartments; ++i) {
    Row start = memory_[tape_.places[system_.starts[i]]];
    for (std::size_t lane = 0; lane < kWidth; ++lane) {
      start[lane] *= 1 + changes[lane];
      deficit[lane] = std::max(deficit[lane], -start[lane]);
    }
    batch_.state[i] = start;
  }
  batch_.deficit = deficit;
  scale_.reset();
  steps_ = 0;
  ending_ = {.rtol = batch_.rtol};
  limits_ = {};
  for (auto& detector : detectors_) detector.reset();
  if (output_) output_->begin(job_.inputs, first);
  batch_.running.fill(horizon_ > 0 ? 1 : 0);
  if (job_.reader == nullptr) return;
  for (std::size_t curve = 0; curve < observable_.curves.size(); ++curve) {
    quartics_[curve] = {};
    for (const std::uint32_t i : observable_.curves[curve])
      for (std::size_t lane = 0; lane < kWidth; ++lane)
        quartics_[curve][lane] += batch_.state[i][lane];
  }
  job_.reader->begin(job_.inputs, first, quartics_.data());
  for (std::size_t lane = 0; lane < kWidth && may_stop_early(); ++lane)
    if (job_.reader->is_done(lane)) batch_.running[lane] = 0;
}

void BatchDriver::wind_clock() {
  Row steps;
  for (std::size_t lane = 0; lane < kWidth; ++lane)
    steps[lane] = std::min(batch_.proposed_step[lane], horizon_);
  dispatch([&]<InstructionSet Set> { clock_kernel<Set>(clock_, batch_.time, steps); });
  for (std::size_t lane = 0; lane < kWidth; ++lane)
    batch_.stop[lane] = std::min(clock_.next_switch[lane], horizon_);
}

void BatchDriver::set_limit(std::size_t lane, std::optional<double> limit) {
  if (!limit) return;
  limits_[lane] = rounded(*limit);
  batch_.running[lane] = 0;
}

void BatchDriver::stop_finished_lanes(const Row& timescales) {
  const bool may_be_done = may_stop_early();
  if (!may_be_done && !is_endless_) return;
  // A count over a window goes on changing for that long.
  double longest_window = 0;
  for (const Reading& reading : observable_.readings)
    if (reading.window < kInfinity) longest_window = std::max(longest_window, reading.window);
  for (std::size_t lane = 0; lane < kWidth; ++lane) {
    if (may_be_done && job_.reader->is_done(lane)) batch_.running[lane] = 0;
    if (!is_endless_ || batch_.running[lane] == 0 || batch_.step_end[lane] < 0 ||
        !is_past_switches(lane))
      continue;
    std::optional<SteadyStateDetector>& detector = detectors_[lane];
    if (!detector) detector.emplace(context_, lane);
    set_limit(lane, detector->observe(timescales[lane], longest_window));
  }
}

void BatchDriver::extrapolate(std::size_t lane) {
  if (std::optional<SteadyStateDetector>& detector = detectors_[lane])
    set_limit(lane, detector->extrapolate());
}

void BatchDriver::conclude(std::size_t first) {
  Outcomes& outcomes = job_.outcomes;
  for (std::size_t lane = 0; lane < kWidth; ++lane) {
    outcomes.trough_times[first + lane] = scale_.trough_time(lane);
    const double slack = system_.discrete ? kDiscreteSlack : kContinuousSlack + batch_.rtol[lane];
    Fate fate = batch_.deficit[lane] > slack * batch_.unit[lane] ? Fate::outside : Fate::inside;
    const std::optional<double>& limit = limits_[lane];
    if (is_endless_ && !limit && !(job_.reader != nullptr && job_.reader->is_done(lane)))
      fate = Fate::undecided;
    if (batch_.diverged[lane] > 0) fate = Fate::diverged;
    fate = ending_.fates[lane] = std::max(ending_.fates[lane], fate);
    ending_.slides[lane] = context_.slides(lane);
    if (job_.reader != nullptr) continue;
    outcomes.fates[first + lane] = fate;
    outcomes.values[(first + lane) * outcomes.stride] =
        fate >= Fate::diverged ? kNaN
        : limit                ? *limit
                               : SteadyStateDetector(context_, lane).output();
  }
  if (job_.reader != nullptr) job_.reader->finish(ending_);
}

}  // namespace epiuq::compartments
