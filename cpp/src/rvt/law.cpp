#include "epiuq/rvt/law.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "epiuq/numerics/threads.hpp"
#include "rvt/curve.hpp"
#include "rvt/deviation.hpp"
#include "rvt/extremes.hpp"
#include "rvt/sheet.hpp"

namespace epiuq::rvt {

Law::Law(std::shared_ptr<const Field> field, const Link& link, std::optional<Passage> passage)
    : field_(std::move(field)), link_(link), passage_(std::move(passage)) {}

namespace {

// A grid comes with its times in order, and each time's levels rising or falling.
void sort_by_time_and_level(std::span<std::size_t> places, std::span<const Level> levels) {
  const auto time = [&](std::size_t i) { return levels[i].time; };
  const auto value = [&](std::size_t i) { return levels[i].value; };
  if (!std::ranges::is_sorted(places, {}, time)) std::ranges::stable_sort(places, {}, time);
  while (!places.empty()) {
    const auto end = std::ranges::upper_bound(places, time(places[0]), {}, time);
    const std::span group(places.begin(), end);
    if (value(group.front()) > value(group.back())) std::ranges::reverse(group);
    if (!std::ranges::is_sorted(group, {}, value)) std::ranges::sort(group, {}, value);
    places = places.subspan(group.size());
  }
}

}  // namespace

std::vector<LevelResult> Law::measure(std::span<const Level> levels, Goal goal,
                                      Accuracy accuracy) const {
  if (field_->dimensions() == 0 && !levels.empty())
    throw std::invalid_argument("the quantity is constant");
  if (!passage_) return measure_levels(*field_, levels, goal, accuracy);
  std::vector<Level> deadlines;
  for (const Level& level : levels) deadlines.push_back({level.value, passage_->level});
  std::vector<LevelResult> results = measure_levels(*passage_->reached, deadlines, goal, accuracy);
  for (LevelResult& result : results) std::swap(result.below, result.above);
  return results;
}

std::vector<LevelResult> Law::measure_points(Values x, Values times, Goal goal,
                                             double tolerance) const {
  std::vector<LevelResult> results(x.size());
  std::vector<std::size_t> places;
  std::vector<Level> levels(x.size());
  for (std::size_t i = 0; i < x.size(); ++i) {
    levels[i] = {times[i], link_.level(x[i])};
    if (std::isnan(x[i]) || std::isnan(times[i])) {
      results[i] = {kNaN, kNaN, kNaN, kNaN};
    } else if (std::isinf(levels[i].value) || (passage_ && levels[i].value < 0)) {
      (levels[i].value < 0 ? results[i].above : results[i].below) = 1;
    } else {
      places.push_back(i);
    }
  }
  const auto chosen = [&] {
    std::vector<Level> some(places.size());
    std::ranges::transform(places, some.begin(), [&](std::size_t i) { return levels[i]; });
    return some;
  };
  const MeasureLevels directly = [&](std::span<const Level> some, Accuracy accuracy) {
    return measure(some, goal, accuracy);
  };
  // Otherwise the law may have a feature that is invisible from points on both sides of it.
  const bool predictable =
      !field_->space().has_kinks() && !field_->calls_back() && field_->dimensions() > 1;
  if (predictable) {
    sort_by_time_and_level(places, levels);
    const std::vector<LevelResult> quick = measure_on_sheets(*field_, chosen(), goal, tolerance);
    for (std::size_t k = 0; k < places.size(); ++k) results[places[k]] = quick[k];
    std::erase_if(places, [&](std::size_t i) { return results[i].accurate; });
  }
  const std::vector<LevelResult> measured =
      predictable ? measure_along_curves(directly, chosen(), goal, tolerance)
                  : directly(chosen(), {tolerance});
  for (std::size_t k = 0; k < places.size(); ++k) results[places[k]] = measured[k];
  return results;
}

std::vector<Estimate> Law::density(Values x, Values times, double tolerance) const {
  std::vector<Estimate> estimates;
  estimates.reserve(x.size());
  for (const LevelResult& result : measure_points(x, times, Goal::density, tolerance)) {
    const bool vanishes = result.density == 0 && result.error == 0;
    const double stretch = vanishes ? 0 : link_.stretch(x[estimates.size()]);
    estimates.push_back({stretch * result.density, stretch * result.error, result.accurate});
  }
  return estimates;
}

std::vector<Estimate> Law::probability(Values x, Values times, bool upper, double tolerance) const {
  std::vector<Estimate> estimates;
  estimates.reserve(x.size());
  for (const LevelResult& result : measure_points(x, times, Goal::probability, tolerance)) {
    const double value = upper == (link_.sign > 0) ? result.above : result.below;
    estimates.push_back({value, result.error + 0.5 * kEpsilon * value,
                         result.accurate || result.error <= tolerance * value});
  }
  return estimates;
}

std::array<double, 2> Law::support(double time) const {
  auto [lowest, highest] = find_range(*field_, time);
  if (passage_) lowest = std::max(lowest, 0.0);
  if (link_.sign < 0) std::swap(lowest, highest);
  return {link_.value(lowest), link_.value(highest)};
}

std::optional<double> Law::constant(double time) const {
  const std::vector<double> distances = field_->is_opaque()
                                            ? std::vector<double>{0.5, 1, 2, 3, 4, 5, 6, 7, 8.5}
                                            : std::vector<double>{8.5};
  std::vector<Point> points;
  for (const double distance : distances) {
    for (const Point& point : probe_points(*field_, distance)) points.push_back(point);
  }
  const std::vector<Response> responses = field_->values_at(points, time);
  const bool same = std::all_of(responses.begin(), responses.end(), [&](const Response& other) {
    return other.value == responses[0].value;
  });
  return same ? std::optional(link_.value(responses[0].value)) : std::nullopt;
}

std::vector<double> Law::values(std::span<const Point> points, Values times) const {
  std::vector<double> results(points.size() * times.size());
  const std::size_t chunk = field_->is_opaque() ? 65536 : 4096;
  for_chunks(results.size(), chunk, !field_->is_opaque(), [&](std::size_t begin, std::size_t end) {
    std::vector<Ray> rays;
    for (std::size_t k = begin; k < end; ++k)
      rays.push_back({points[k / times.size()], {}, times[k % times.size()]});
    std::vector<Response> responses(rays.size());
    field_->evaluate_values(rays, responses);
    for (std::size_t k = begin; k < end; ++k) results[k] = link_.value(responses[k - begin].value);
  });
  return results;
}

}  // namespace epiuq::rvt
