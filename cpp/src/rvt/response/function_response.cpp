#include "rvt/response/function_response.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>
#include <utility>

#include "runtime/work.hpp"

namespace epiuq::rvt {
namespace {

// Empirical: the steps in one extrapolation, which make it of eighth order. See the audit.
constexpr std::size_t kSteps = 4;
// Empirical: the step of a forward difference, in lengths of the ray. It is long enough to clear
// the noise of a user's solver. Test: test_a_users_own_ode.
constexpr double kForwardStep = 1e-4;
// Empirical: the relative change of an argument that measures the value's sensitivity to it, and
// the smaller one that shows its scatter. Test:
// test_rounding_of_large_terms_that_cancel_is_noticed.
constexpr double kSensitivityStep = 0x1p-36;
constexpr double kScatterUnit = 0x1p-44;
// Empirical: multiples of that unit, irregular so that their roundings are unrelated. Test:
// test_slopes_allow_for_rounding_inside_the_function.
constexpr std::array kScatterSteps{0.0, 1.137, 1.921, 3.283, 4.059, 5.414, 6.173, 7.618};
// Empirical: extrapolation has stalled if its last order leaves this share of the gap. Test:
// test_a_jump_in_curvature_does_not_bias_the_density.
constexpr double kStalledExtrapolation = 0.1;
// Empirical: the safety factor on the error at a kink, and the share of the slope from which that
// counts. See the audit.
constexpr double kKinkSafety = 100;
constexpr double kLeastKink = 1e-4;
// Derived: the root of the sum of the squared weights of a one-sided extrapolation is 31 / h.
constexpr double kOneSidedNoise = 31;
// Empirical: the most step sizes tried, and the relative error at which a slope is accepted. See
// the audit.
constexpr int kSlopeRounds = 10;
constexpr double kAcceptedSlopeError = 1e-10;

double relative_error(const Slope& slope) { return slope.error / std::abs(slope.value); }

struct Extrapolation {
  double value;
  double last_change;
  std::array<double, kSteps - 1> gaps;  // Between the two finest values, before each order.
};

// The offsets of a stencil are +h, -h, +h/2, -h/2 and so on.
double offset(double step, std::size_t index) {
  return std::ldexp(index % 2 == 0 ? step : -step, -static_cast<int>(index / 2));
}

// Richardson's extrapolation of values at steps h, h/2, h/4, h/8. The ratio is 2 for a series in h,
// and 4 for one in h^2.
Extrapolation extrapolate(std::array<double, kSteps> column, double ratio) {
  std::array<double, kSteps - 1> gaps{};
  double previous = 0;
  double factor = ratio;
  for (std::size_t order = 1; order < kSteps; ++order, factor *= ratio) {
    gaps[order - 1] = std::abs(column[kSteps - 1] - column[kSteps - 2]);
    previous = column.back();
    for (std::size_t k = kSteps - 1; k >= order; --k)
      column[k] += (column[k] - column[k - 1]) / (factor - 1);
  }
  return {column.back(), std::abs(column.back() - previous), gaps};
}

// Estimates the roundoff of values at kScatterSteps from their distances to the chords of their
// neighbours. The two largest distances are left out, as they may lie beside a kink.
double scatter(std::span<const double> values) {
  std::array<double, kScatterSteps.size() - 2> strays{};
  for (std::size_t k = 0; k < strays.size(); ++k) {
    const double share =
        (kScatterSteps[k + 1] - kScatterSteps[k]) / (kScatterSteps[k + 2] - kScatterSteps[k]);
    strays[k] = std::abs((values[k + 1] - values[k]) - share * (values[k + 2] - values[k]));
    if (std::isnan(strays[k])) return 0;
  }
  std::ranges::sort(strays);
  return 1.5 * std::accumulate(strays.begin(), strays.end() - 2, 0.0);
}

// The slope on the side away from a kink that lies nearer than the shortest step. Differences
// across a kink at distance d are off by a multiple of d / h, so they part as the step shrinks,
// while those on the other side converge. The values are at a point and at a stencil's offsets.
std::optional<Slope> slope_beside_kink(double centre, std::span<const Response> pairs, double step,
                                       double rounding) {
  const double noise = kOneSidedNoise * rounding / step;
  std::array<Slope, 2> slopes{};
  std::array<bool, 2> converges{};
  std::array<bool, 2> parts{};
  for (std::size_t side = 0; side < 2; ++side) {
    std::array<double, kSteps> differences{};
    for (std::size_t k = 0; k < kSteps; ++k)
      differences[k] = (pairs[2 * k + side].value - centre) / offset(step, 2 * k + side);
    // The gaps that are left once the term in h is taken out.
    const auto gap = [&](std::size_t k) {
      return std::abs(2 * differences[k + 2] - 3 * differences[k + 1] + differences[k]);
    };
    converges[side] = gap(1) <= 0.5 * gap(0) + noise;
    parts[side] = gap(1) > 1.5 * gap(0) + noise;
    const Extrapolation found = extrapolate(differences, 2);
    slopes[side] = {found.value, 2 * found.last_change + noise};
  }
  for (std::size_t side = 0; side < 2; ++side) {
    if (converges[side] && parts[1 - side]) return slopes[side];
  }
  return std::nullopt;
}

// The extrapolated slope and its error, from the values at a stencil's offsets.
Slope central_slope(std::span<const Response> pairs, double step, double rounding) {
  std::array<double, kSteps> differences{};
  std::array<double, kSteps> sums{};
  for (std::size_t k = 0; k < kSteps; ++k, step /= 2) {
    differences[k] = (pairs[2 * k].value - pairs[2 * k + 1].value) / (2 * step);
    sums[k] = pairs[2 * k].value + pairs[2 * k + 1].value;
  }
  const Extrapolation found = extrapolate(differences, 4);
  const double noise = 0.25 * rounding / step;
  Slope slope{found.value, 2 * found.last_change + noise};
  // Where the curvature jumps, as at the peak of a triangular input, the error falls only as the
  // step does, and extrapolation gains nothing. The cap keeps mere noise from looking better.
  const bool one_piece = std::ranges::all_of(
      pairs, [&](const Response& point) { return point.piece == pairs[0].piece; });
  const bool stalls = !one_piece || found.gaps[2] > kStalledExtrapolation * found.gaps[1];
  const double unextrapolated =
      (one_piece ? 0 : found.gaps[0]) + 2 * std::max(0.0, found.gaps[2] - 2 * noise);
  if (stalls) slope.error += std::min(unextrapolated, 1e-3 * std::abs(found.value));
  // Across a kink the differences converge to the mean of the two slopes, so only the sums reveal
  // it.
  const double kink = kKinkSafety * extrapolate(sums, 4).last_change / step;
  if (kink > kLeastKink * std::abs(slope.value)) slope.error += kink;
  return slope;
}

}  // namespace

FunctionResponse::FunctionResponse(std::shared_ptr<const Space> space, PointFunction function)
    : ResponseFunction(std::move(space)), function_(std::move(function)) {}

const LocalExtrema& FunctionResponse::local_extrema() const {
  return extrema_.get([this] { return find_local_extrema(*this); });
}

// For at most kBatch rays.
void FunctionResponse::realise(std::span<const Ray> rays, Point* points,
                               Response* responses) const {
  Batch batch;
  space().realise(rays, batch);
  for (std::size_t k = 0; k < space().arguments().size(); ++k) {
    for (std::size_t i = 0; i < rays.size(); ++i) points[i][k] = batch.arguments[k].value[i];
  }
  for (std::size_t i = 0; i < rays.size(); ++i) responses[i] = {0, 0, 1, 0, batch.piece[i]};
}

std::vector<Point> FunctionResponse::arguments(std::span<const Ray> rays,
                                               std::span<Response> responses) const {
  std::vector<Point> points(rays.size());
  for (std::size_t first = 0; first < rays.size(); first += kBatch) {
    const std::size_t count = std::min(kBatch, rays.size() - first);
    realise(rays.subspan(first, count), &points[first], &responses[first]);
  }
  return points;
}

std::vector<double> FunctionResponse::call(std::span<const Point> arguments) const {
  std::vector<double> values(arguments.size());
  count_evaluations(arguments.size());
  if (!values.empty()) function_(arguments, values);
  return values;
}

void FunctionResponse::evaluate_values(std::span<const Ray> rays,
                                       std::span<Response> responses) const {
  const std::vector<double> values = call(arguments(rays, responses));
  for (std::size_t i = 0; i < rays.size(); ++i) responses[i].value = values[i];
}

// The rays are made a batch at a time. For the grids that are searched for extrema, fresh memory
// for all of them would cost more than a simple function does.
std::vector<Response> FunctionResponse::values_at(std::span<const Point> points,
                                                  double time) const {
  std::vector<Response> responses(points.size());
  std::vector<Point> realised(points.size());
  std::array<Ray, kBatch> rays;
  for (std::size_t first = 0; first < points.size(); first += kBatch) {
    const std::size_t count = std::min(kBatch, points.size() - first);
    for (std::size_t i = 0; i < count; ++i) rays[i] = {points[first + i], {}, time};
    realise(std::span(rays).first(count), &realised[first], &responses[first]);
  }
  const std::vector<double> values = call(realised);
  for (std::size_t i = 0; i < points.size(); ++i) responses[i].value = values[i];
  return responses;
}

void FunctionResponse::evaluate(std::span<const Ray> rays, std::span<Response> responses) const {
  std::vector<Ray> pairs;
  pairs.reserve(2 * rays.size());
  for (const Ray& ray : rays) {
    pairs.push_back(ray);
    pairs.push_back({moved(ray.at, ray.along, kForwardStep), {}, ray.time});
  }
  std::vector<Response> both(pairs.size());
  evaluate_values(pairs, both);
  for (std::size_t i = 0; i < rays.size(); ++i) {
    responses[i] = both[2 * i];
    const double change = both[2 * i + 1].value - both[2 * i].value;
    if (!(std::abs(change) <= 4 * kEpsilon * std::abs(both[2 * i].value)))
      responses[i].slope = change / kForwardStep;
  }
}

// The sum of the changes that one rounding of each input causes. If the value's scatter under tiny
// changes is larger, that is used, since it shows the rounding of larger numbers inside the
// function.
std::vector<double> FunctionResponse::rounding(std::span<const Ray> rays) const {
  const std::size_t count = space().arguments().size();
  std::vector<Response> unused(rays.size());
  std::vector<Point> points;
  const auto shrink = [&](std::size_t k, double share) {
    if (!space().arguments()[k].component) return;
    points.back()[k] =
        std::clamp(points.back()[k] * (1 - share), space().lower(k), space().upper(k));
  };
  for (const Point& point : arguments(rays, unused)) {
    for (const double step : kScatterSteps) {
      points.push_back(point);
      for (std::size_t k = 0; k < count; ++k) shrink(k, kScatterUnit * step);
    }
    for (std::size_t k = 0; k < count; ++k) {
      points.push_back(point);
      shrink(k, kSensitivityStep);
    }
  }
  const std::vector<double> values = call(points);
  std::vector<double> sums(rays.size());
  for (std::size_t i = 0; i < rays.size(); ++i) {
    const auto own = std::span(values).subspan(i * (kScatterSteps.size() + count));
    double size = std::abs(own[0]);
    // A larger change is a jump of the function, not a slope.
    const double most = 1e9 * (1 + size);
    for (const double value : own.subspan(kScatterSteps.size(), count)) {
      const double answer = std::abs(value - own[0]) / kSensitivityStep;
      if (answer < most) size += answer;
    }
    if (const double seen = scatter(own) / kEpsilon; seen < most) size = std::max(size, seen);
    sums[i] = std::isfinite(size) ? kEpsilon * size : 0;
  }
  return sums;
}

// Steps shrink until they are clear of any kink or pole nearby, or until noise takes over. Next to
// a kink that happens first, and a one-sided slope from a longer step is better.
std::vector<Slope> FunctionResponse::accurate_slopes(std::span<const Ray> rays) const {
  std::vector<Slope> best(rays.size(), {0, kInfinity});
  std::vector<Slope> one_sided = best;
  std::vector<std::size_t> open(rays.size());
  std::iota(open.begin(), open.end(), 0);
  const std::vector<double> roundings = rounding(rays);
  std::vector<Response> centres(rays.size());
  evaluate_values(rays, centres);
  double step = 0.5;
  for (int round = 0; round < kSlopeRounds && !open.empty(); ++round, step /= 8) {
    std::vector<Ray> stencil;
    for (const std::size_t i : open) {
      for (std::size_t k = 0; k < 2 * kSteps; ++k)
        stencil.push_back({moved(rays[i].at, rays[i].along, offset(step, k)), {}, rays[i].time});
    }
    std::vector<Response> values(stencil.size());
    evaluate_values(stencil, values);
    std::size_t next = 0;
    std::erase_if(open, [&](std::size_t i) {
      const auto own = std::span(values).subspan(2 * kSteps * next++, 2 * kSteps);
      const Slope slope = central_slope(own, step, roundings[i]);
      if (const auto beside = slope_beside_kink(centres[i].value, own, step, roundings[i]);
          beside && relative_error(*beside) < relative_error(one_sided[i]))
        one_sided[i] = *beside;
      const double before = relative_error(best[i]);
      const double now = relative_error(slope);
      if (now < before) best[i] = slope;
      return now < kAcceptedSlopeError || (before < 1e-5 && now > before);
    });
  }
  for (std::size_t i = 0; i < rays.size(); ++i) {
    if (relative_error(one_sided[i]) < relative_error(best[i])) best[i] = one_sided[i];
  }
  return best;
}

}  // namespace epiuq::rvt
