// Densities and probabilities of X = link(Y), from those of the response Y at y = link^-1(x):
//   pdf_X(x) = pdf_Y(y) |dy/dx|.
// The level_set folder computes the law of Y.
#include "rvt/law.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "runtime/threads.hpp"
#include "rvt/deviation.hpp"
#include "rvt/level_set/chebyshev_interpolant.hpp"
#include "rvt/level_set/focusing.hpp"
#include "rvt/level_set/initial_value_rvt.hpp"
#include "rvt/response/extremes.hpp"

namespace epiuq::rvt {
namespace {

// Empirical (the benchmarks): work on single points is light, so a thread's task takes this many.
constexpr std::size_t kPointsPerTask = 8192;
// Empirical (the benchmarks): the number of responses evaluated in one call. A user's function
// takes more, since each call into Python is slow.
constexpr std::size_t kModelBatch = 4096;
constexpr std::size_t kOpaqueBatch = 65536;
// Derived: a normal variable exceeds this with probability 1e-17, which is below rounding.
constexpr double kFarthestProbe = 8.5;

template <class Step>
void for_points(std::size_t count, const Step& step) {
  for_chunks(count, kPointsPerTask, true, [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) step(i);
  });
}

// Uses the RVT integral over the initial value where it is accurate, and Chebyshev interpolation
// between levels elsewhere. The levels must be sorted.
void measure_together(const ResponseFunction& response, const MeasureLevels& directly,
                      std::span<const Level> levels, Goal goal, double tolerance,
                      std::span<LevelResult> results) {
  if (!measure_by_initial_value(response, levels, goal, tolerance, results))
    return measure_by_interpolation(directly, levels, goal, tolerance, results);
  std::vector<Level> unresolved;
  for (std::size_t k = 0; k < levels.size(); ++k) {
    if (!results[k].accurate()) unresolved.push_back(levels[k]);
  }
  std::vector<LevelResult> measured(unresolved.size());
  measure_by_interpolation(directly, unresolved, goal, tolerance, measured);
  auto next = measured.begin();
  for (LevelResult& result : results.first(unresolved.empty() ? 0 : results.size())) {
    if (!result.accurate()) result = *next++;
  }
}

}  // namespace

Law::Law(std::shared_ptr<const ResponseFunction> response, const Link& link,
         std::optional<Passage> passage, Method method)
    : response_(std::move(response)), link_(link), passage_(std::move(passage)), method_(method) {}

std::vector<LevelResult> Law::measure(std::span<const Level> levels, Goal goal,
                                      Accuracy accuracy) const {
  if (response_->dimensions() == 0 && !levels.empty())
    throw std::invalid_argument("the quantity is constant");
  accuracy.method = method_;
  if (!passage_) return measure_in_focus(*response_, levels, goal, accuracy);
  std::vector<Level> deadlines;
  for (const Level& level : levels) deadlines.push_back({level.value, passage_->level});
  std::vector<LevelResult> results = measure_levels(*passage_->reached, deadlines, goal, accuracy);
  for (LevelResult& result : results) std::swap(result.below, result.above);
  return results;
}

template <class Convert>
std::vector<Approximation> Law::measure_points(Values x, Values times, Goal goal, double tolerance,
                                               const Convert& convert) const {
  std::vector<Approximation> estimates(x.size());
  auto given = std::make_unique_for_overwrite<Level[]>(x.size());
  for_chunks(x.size(), kPointsPerTask, true, [&](std::size_t begin, std::size_t end) {
    std::array<double, kBatch> found;
    for (std::size_t first = begin; first < end; first += kBatch) {
      const std::size_t count = std::min(kBatch, end - first);
      link_.levels(x.subspan(first, count), found.data());
      for (std::size_t k = 0; k < count; ++k) given[first + k] = {times[first + k], found[k]};
    }
  });
  const auto places = std::make_unique_for_overwrite<std::size_t[]>(x.size());
  std::size_t open = 0;
  for (std::size_t i = 0; i < x.size(); ++i) {
    const double level = given[i].value;
    if (std::isnan(x[i]) || std::isnan(times[i])) {
      estimates[i] = convert({kNaN, kNaN, kNaN, kNaN}, x[i]);
    } else if (std::isinf(level) || (passage_ && level < 0)) {
      estimates[i] = convert({0, level < 0 ? 0.0 : 1.0, level < 0 ? 1.0 : 0.0}, x[i]);
    } else {
      places[open++] = i;
    }
  }
  const std::span indices(places.get(), open);
  // Levels share work only if the law is known to be smooth. Otherwise it may have a feature that
  // cannot be seen from the levels on either side.
  const bool smooth = method_ == Method::automatic && !response_->space().has_kinks() &&
                      response_->has_smooth_law() && response_->dimensions() > 1;
  if (smooth) sort_by_time_and_level(indices, {given.get(), x.size()});
  // A grid of points is often whole and in order already.
  if (open < x.size() || !std::ranges::is_sorted(indices)) {
    auto chosen = std::make_unique_for_overwrite<Level[]>(open);
    for_points(open, [&](std::size_t k) { chosen[k] = given[indices[k]]; });
    given = std::move(chosen);
  }
  const std::span<const Level> levels(given.get(), open);
  const MeasureLevels directly = [&](std::span<const Level> some, Accuracy accuracy) {
    return measure(some, goal, accuracy);
  };
  std::vector<LevelResult> results =
      smooth ? std::vector(levels.size(), kUndone) : directly(levels, {tolerance});
  if (smooth) measure_together(*response_, directly, levels, goal, tolerance, results);
  for_points(indices.size(),
             [&](std::size_t k) { estimates[indices[k]] = convert(results[k], x[indices[k]]); });
  return estimates;
}

std::vector<Approximation> Law::density(Values x, Values times, double tolerance) const {
  return measure_points(
      x, times, Goal::density, tolerance, [&](const LevelResult& result, double at) {
        const bool vanishes = result.density == 0 && result.error == 0;
        const double jacobian = vanishes ? 0 : link_.jacobian(at);
        return Approximation{result.density, result.error, result.allowed}.scaled(jacobian);
      });
}

std::vector<Approximation> Law::probability(Values x, Values times, bool upper,
                                            double tolerance) const {
  return measure_points(
      x, times, Goal::probability, tolerance, [&](const LevelResult& result, double /*at*/) {
        const double value = upper == (link_.sign > 0) ? result.above : result.below;
        const double rounding = 0.5 * kEpsilon * value;
        return Approximation{value, result.error + rounding,
                             std::max(result.allowed, tolerance * value) + rounding};
      });
}

std::array<double, 2> Law::support(double time) const {
  auto [lowest, highest] = find_range(*response_, time);
  if (passage_) lowest = std::max(lowest, 0.0);
  if (link_.sign < 0) std::swap(lowest, highest);
  return {link_.value(lowest), link_.value(highest)};
}

std::optional<double> Law::constant(double time) const {
  const double value = constants({&time, 1})[0];
  return std::isnan(value) ? std::nullopt : std::optional(value);
}

std::vector<double> Law::constants(Values times) const {
  std::vector<double> found(times.size(), kNaN);
  // Two points usually show that a model's quantity varies.
  const bool is_screened = !response_->calls_back() && response_->dimensions() > 0;
  const Point centre = response_->centre();
  const Point far = moved(centre, axis(0), kFarthestProbe);
  for_chunks(times.size(), kBatch / 2, false, [&](std::size_t begin, std::size_t end) {
    std::array<Ray, kBatch> rays;
    std::array<Response, kBatch> pairs;
    const std::size_t count = is_screened ? 2 * (end - begin) : 0;
    for (std::size_t k = 0; k < count; ++k)
      rays[k] = {k % 2 == 0 ? centre : far, {}, times[begin + k / 2]};
    if (is_screened)
      response_->evaluate_values(std::span(rays).first(count), std::span(pairs).first(count));
    for (std::size_t k = 0; k < end - begin; ++k) {
      if (is_screened && pairs[2 * k].value != pairs[2 * k + 1].value) continue;
      checkpoint();
      found[begin + k] = probed_constant(times[begin + k]);
    }
  });
  return found;
}

double Law::probed_constant(double time) const {
  const std::vector<double> distances =
      response_->is_opaque() ? std::vector<double>{0.5, 1, 2, 3, 4, 5, 6, 7, kFarthestProbe}
                             : std::vector<double>{kFarthestProbe};
  std::vector<Point> points;
  for (const double distance : distances) {
    for (const Point& point : probe_points(*response_, distance)) points.push_back(point);
  }
  const std::vector<Response> responses = response_->values_at(points, time);
  const bool same = std::all_of(responses.begin(), responses.end(), [&](const Response& other) {
    return other.value == responses[0].value;
  });
  return same ? link_.value(responses[0].value) : kNaN;
}

std::vector<double> Law::values(std::span<const Point> points, Values times) const {
  std::vector<double> results(points.size() * times.size());
  const std::size_t chunk = response_->is_opaque() ? kOpaqueBatch : kModelBatch;
  for_chunks(results.size(), chunk, !response_->is_opaque(),
             [&](std::size_t begin, std::size_t end) {
               std::vector<Ray> rays;
               rays.reserve(end - begin);
               for (std::size_t k = begin; k < end; ++k)
                 rays.push_back({points[k / times.size()], {}, times[k % times.size()]});
               std::vector<Response> responses(rays.size());
               response_->evaluate_values(rays, responses);
               for (std::size_t k = begin; k < end; ++k)
                 results[k] = link_.value(responses[k - begin].value);
             });
  return results;
}

}  // namespace epiuq::rvt
