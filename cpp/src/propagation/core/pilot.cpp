// Pilot paths size up a propagation problem, and choose its solver and that solver's tolerance.
#include <algorithm>
#include <array>
#include <cmath>
#include <tuple>
#include <utility>

#include "ode/run_paths.hpp"
#include "propagation/core/problem.hpp"

namespace epiuq::compartments {
namespace {

constexpr double kFinestPrecision = 1e-14;
constexpr double kRefinement = 32;

// Empirical: the shared sample's rtol comes from a ladder, so that most questions choose the same.
// The solver may take this share of the error at which a result is warned of.
constexpr double kFirstRung = 0x1p-12;
constexpr double kFirstLockstepRung = 0x1p-10;
constexpr double kRungRatio = 8;
constexpr double kSolverShare = 0.2;
// Empirical: the solver's share of a tolerance. See the audit.
constexpr double kSolverShareOfTolerance = 0.15;
// Empirical: its share of the aim for a probability on lines, where the budget limits the rest.
constexpr double kSolverShareOfAim = 0.5;
// Empirical: for grids and lines, the first rtol in lockstep is the tolerance over this, as is each
// further one the last. So many paths are tried alone. See the benchmarks.
constexpr double kLockstepShare = 3;
constexpr std::size_t kLonePaths = 6;
// Empirical: with so few inputs, a grid has too few paths to repay those trials.
constexpr std::size_t kMostInputsOfSmallGrid = 2;
// Empirical: amounts that spread less than this share of the population are followed as they fade.
constexpr double kFadedSpread = 1e-11;

double order_statistic(std::vector<double>& values, double share) {
  if (values.empty()) return 0;
  const auto place =
      values.begin() + static_cast<std::ptrdiff_t>(share * static_cast<double>(values.size()));
  std::ranges::nth_element(values, place);
  return *place;
}

// Whether a column needs no interpolation between the solver's steps.
bool is_read_at_end(const Quantity& quantity, std::size_t column) {
  const double horizon = quantity.times.back();
  return quantity.kind == Quantity::Kind::trajectory && quantity.times[column] == horizon &&
         std::ranges::all_of(quantity.observable->readings, [&](const Reading& reading) {
           return reading.window == 0 || reading.window >= horizon;
         });
}

double size_of(const Scale& scale) { return std::min(scale.spread, std::abs(scale.centre)); }

Scale scale_of(const Outcomes& pilot, std::size_t column) {
  std::array<double, kWidth> values{};
  std::size_t count = 0;
  for (std::size_t path = 0; path < kWidth; ++path)
    if (std::isfinite(pilot[path][column])) values[count++] = pilot[path][column];
  count = std::max<std::size_t>(count, 1);
  std::ranges::sort(std::span(values).first(count));
  return {values[count / 2], (values[count - 1 - count / 6] - values[count / 6]) / 2};
}

}  // namespace

PropagationProblem::PropagationProblem(const RandomOde& ode, Quantity quantity, double tolerance,
                                       Progress& progress, Goal goal)
    : ode_(&ode),
      quantity_(std::move(quantity)),
      goal_(goal),
      tolerance_(is_brief() ? kWarningProbability : tolerance),
      progress_(&progress),
      rtol_(is_brief() ? kFirstRung
                       : std::clamp(tolerance / 30, kRefinement * kFinestPrecision, 1e-4)),
      follows_fading_(!is_brief() && quantity_.kind != Quantity::Kind::passage) {
  ode.check(quantity_);
  if (quantity_.kind == Quantity::Kind::steady_state) rtol_ = std::min(rtol_, kSteadyStateRtol);
  quantity_ = ode.with_shortcut(quantity_);
  Outcomes first = pilot();
  require_sound(first);
  if (!follows_fading_) {
    measure(first, first);
    // What is asked for may be all but over, and then its digits matter.
    const double faded = kFadedSpread * first.populations[0];
    follows_fading_ =
        !quantity_.observable->is_direct() ||
        (quantity_.is_time() ? quantity_.kind == Quantity::Kind::passage && quantity_.level < faded
                             : widest_spread() < faded);
    if (follows_fading_) first = pilot();
  }
  path_cost_ = first.work / kWidth;
  if (!quantity_.is_time() && quantity_.observable->is_direct()) population_ = first.populations[0];
  const bool is_exact = ode.system().discrete || quantity_.kind == Quantity::Kind::reproduction;
  if (is_exact || dimensions() == 0) {
    measure(first, first);
    return;
  }
  // Long steps are no guide to the error of far shorter ones, so a large change is measured again.
  for (int round = 0; round < 5; ++round) {
    measure(round == 0 ? first : pilot(), refined(kRefinement).pilot());
    if (is_brief() ? suits_sample() || rtol_ < 100 * kFinestPrecision : tune() >= 0.2) break;
    if (is_brief()) scale_precision(std::pow(kRungRatio, -1 - round));
  }
  if (is_brief()) try_lockstep(&PropagationProblem::suits_sample);
}

// Takes the coarsest rung that is accurate enough, if it is cheaper than the other solver. The
// pilot's steps must be no shorter than the later paths'. Those of the sample come in larger
// batches and spread more widely, but those of a grid or of lines may all be alike.
void PropagationProblem::try_lockstep(Criterion suits) {
  if (!suits_lockstep(quantity_)) return;
  const auto [first, ratio, trial_pilot] =
      is_brief() ? std::tuple(kFirstLockstepRung, kRungRatio, &PropagationProblem::pilot)
                 : std::tuple(tolerance_ / kLockstepShare, kLockstepShare,
                              &PropagationProblem::lone_pilot);
  const Outcomes finer = refined(kRefinement).pilot();
  const double usual_work = kWidth * path_cost_;
  PropagationProblem trial = *this;
  for (int rung = 0;; ++rung) {
    const double rtol = first / std::pow(ratio, rung);
    if (rtol < kFinestLockstepRtol) return;
    trial.lockstep_rtol_ = rtol;
    const Outcomes own = (trial.*trial_pilot)();
    if (own.work >= usual_work) return;
    trial.measure(own, finer);
    if (!(trial.*suits)()) continue;
    for (std::size_t column = 0; column < columns(); ++column)
      scales_[column].noise = std::max(scales_[column].noise, trial.scales_[column].noise);
    lockstep_rtol_ = rtol;
    lockstep_cost_ = own.work / kFloatWidth;
    return;
  }
}

Outcomes PropagationProblem::pilot() const {
  const auto coordinates = [&] { return ode_->sketch(ode_->sobol_scores(0, 0, kWidth)); };
  if (!is_brief()) return at(coordinates());
  return stored(quantity_, {{-1}, 0, [&] { return ode_->draws(coordinates()); }});
}

// The first paths of the pilot, each with steps of its own. The work is the most that one took.
Outcomes PropagationProblem::lone_pilot() const {
  Outcomes all;
  for (std::size_t path = 0; path < kLonePaths; ++path) {
    const Outcomes own = at(ode_->sketch(ode_->sobol_scores(0, path, 1)));
    all.columns = own.columns;
    all.stride = own.stride;
    all.values.insert(all.values.end(), own.values.begin(),
                      own.values.begin() + static_cast<std::ptrdiff_t>(own.stride));
    all.fates.push_back(own.fates[0]);
    all.work = std::max(all.work, own.work);
  }
  return all;
}

// Near an equilibrium, a coarse run's spread may be nothing but the solver's error.
void PropagationProblem::measure(const Outcomes& pilot, const Outcomes& finer) {
  scales_.resize(columns());
  std::vector<double> gaps;
  for (std::size_t column = 0; column < columns(); ++column) {
    gaps.clear();
    for (std::size_t path = 0; path < pilot.paths() && &pilot != &finer; ++path) {
      const double gap = std::abs(pilot[path][column] - finer[path][column]);
      if (std::isfinite(gap)) gaps.push_back(gap);
      // An output may have no value for an amount that single precision has blurred.
      if (is_in_lockstep() && std::isnan(pilot[path][column]) != std::isnan(finer[path][column]))
        gaps.push_back(kInfinity);
    }
    scales_[column] = scale_of(finer, column);
    // The pilot may happen to keep a knot at a time where other batches do not.
    const double knot_rtol =
        is_read_at_end(quantity_, column) ? 0 : settings(lockstep_rtol_).knot_rtol;
    scales_[column].noise =
        std::max(order_statistic(gaps, 0.9), knot_rtol * std::abs(scales_[column].centre));
  }
}

bool PropagationProblem::suits_sample() const {
  const double allowed = kSolverShare * kWarningShare * widest_spread();
  for (std::size_t column = 0; column < columns(); ++column)
    if (scales_[column].noise > allowed + resolution(column) / 4) return false;
  return true;
}

bool PropagationProblem::suits_probabilities() const {
  const double allowed = (is_brief() ? kSolverShare : kSolverShareOfAim) * tolerance_;
  for (std::size_t column = 0; column < columns(); ++column)
    if (blur(column) > allowed) return false;
  return true;
}

bool PropagationProblem::suits_moments() const {
  const double largest = size_of(std::ranges::max(scales_, {}, size_of));
  return std::ranges::all_of(scales_, [&](const Scale& own) {
    return own.noise <= kSolverShareOfTolerance * tolerance_ * lenient(size_of(own), largest);
  });
}

bool PropagationProblem::suits_quantiles() const {
  return std::ranges::all_of(scales_, [&](const Scale& own) {
    return own.noise <= kSolverShareOfTolerance * tolerance_ * size_of(own);
  });
}

// The solver's error is about proportional to its precision. It must stay well under the tolerance
// of each column's spread, which may be tiny beside the column's size. Returns the factor by which
// the precision changed.
double PropagationProblem::tune() {
  double excess = 0.1;
  for (const Scale& scale : scales_) {
    const double size = scale.spread > 0 ? size_of(scale) : std::abs(scale.centre);
    const double allowed = kSolverShareOfTolerance * tolerance_ * size +
                           1e-14 * std::abs(scale.centre) + 1e-30 * population_;
    if (scale.noise > 0) excess = std::max(excess, scale.noise / allowed);
    // Runs that agree so well took nearly the same steps, whose error is known only to be within
    // the finer precision.
    const double unseen = rtol_ / kRefinement * std::abs(scale.centre);
    if (scale.spread > 0 && scale.noise < 0.1 * unseen && unseen > allowed)
      excess = std::max(excess, kRefinement * unseen / allowed);
  }
  const double factor = std::clamp(1 / excess, std::min(1.0, kFinestPrecision / rtol_),
                                   quantity_.kind == Quantity::Kind::trajectory ? 4.0 : 1.0);
  scale_precision(factor);
  return factor;
}

void PropagationProblem::scale_precision(double factor) {
  factor = std::max(factor, kFinestPrecision / rtol_);
  rtol_ *= factor;
  lockstep_rtol_ = 0;
  path_cost_ *= std::pow(factor, -0.2);
  for (Scale& scale : scales_) scale.noise *= factor;
}

PropagationProblem PropagationProblem::refined(double times) const {
  PropagationProblem finer = *this;
  finer.scale_precision(1 / times);
  return finer;
}

PropagationProblem PropagationProblem::for_probabilities() const {
  if (!is_brief()) return in_lockstep_if(&PropagationProblem::suits_probabilities);
  if (suits_probabilities()) return *this;
  double excess = 1;
  for (std::size_t column = 0; column < columns(); ++column)
    excess = std::max(excess, blur(column) / (kSolverShare * tolerance_));
  PropagationProblem finer =
      refined(std::pow(kRungRatio, std::ceil(std::log(excess) / std::log(kRungRatio))));
  finer.try_lockstep(&PropagationProblem::suits_probabilities);
  return finer;
}

PropagationProblem PropagationProblem::for_moments() const {
  return in_lockstep_if(&PropagationProblem::suits_moments);
}

PropagationProblem PropagationProblem::for_quantiles() const {
  return in_lockstep_if(&PropagationProblem::suits_quantiles);
}

PropagationProblem PropagationProblem::in_lockstep_if(Criterion suits) const {
  PropagationProblem own = *this;
  if (goal_ == Goal::thorough && dimensions() > kMostInputsOfSmallGrid) own.try_lockstep(suits);
  return own;
}

}  // namespace epiuq::compartments
