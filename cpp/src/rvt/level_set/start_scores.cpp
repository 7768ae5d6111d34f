#include "rvt/level_set/start_scores.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <span>
#include <vector>

#include "numerics/chebyshev.hpp"
#include "numerics/normal.hpp"

namespace epiuq::rvt {
namespace {

// Empirical: the series covers the scores within the first of these that it can. See the
// benchmarks.
constexpr std::array kSeriesReaches{20.0, 12.0, 8.0};
// Empirical: a series has converged if this many of its last terms can be dropped. See the audit.
constexpr std::size_t kSpareTerms = 4;
// Empirical: over a wider ratio of states, a series in log v is so much shorter that it repays the
// logarithm. See the benchmarks.
constexpr double kWidestRatio = 10;
// Derived: the rough slope serves tests that tell changes of a tenth apart.
constexpr double kRoughSlopeError = 1e-3;

using Variable = StartSeries::Variable;
using Samples = std::array<double, StartSeries::kDegree + 1>;

// The shortest part of a Chebyshev series that is within `error` of the whole, or an empty one if
// the series has not converged.
StartSeries::Polynomial shortened(std::span<const double> series, double error) {
  std::size_t size = series.size();
  for (double dropped = 0; size > 1; --size) {
    dropped += std::abs(series[size - 1]);
    if (!(dropped <= error)) break;
  }
  if (size + kSpareTerms > series.size()) return {};
  // Clenshaw's recurrence, on polynomials instead of numbers. The powers lose no digits, because
  // the coefficients of a converged series fall faster than those of T_k grow.
  std::array<Samples, 2> sums{};
  for (std::size_t k = size; k-- > 0;) {
    const Samples& next = sums[(k + 1) % 2];
    Samples& sum = sums[k % 2];
    sum[0] = series[k] - sum[0];
    for (std::size_t n = 1; n + k < size; ++n) sum[n] = (k == 0 ? 1 : 2) * next[n - 1] - sum[n];
  }
  return {size, sums[0]};
}

StartSeries spanning(double least, double greatest, Variable variable) {
  if (variable == Variable::ratio) {
    const double centre = std::sqrt(least) * std::sqrt(greatest);
    return {least, greatest, variable, centre, (greatest + centre) / (greatest - centre)};
  }
  const double from = variable == Variable::linear ? least : std::log(least);
  const double to = variable == Variable::linear ? greatest : std::log(greatest);
  return {least, greatest, variable, 0.5 * (from + to), 2 / (to - from)};
}

double state_at(const StartSeries& series, double x) {
  if (series.variable == Variable::ratio)
    return series.centre + series.centre * (2 * x / (series.scale - x));
  const double at = series.centre + x / series.scale;
  return series.variable == Variable::linear ? at : std::exp(at);
}

// Fits the polynomials of a series whose variable is set. Its scores lie within `reach`.
std::optional<StartSeries> fitted(const ModelResponse& response, StartSeries series, double reach,
                                  double error) {
  // From a state of zero, the drain sets the start and the gain sets its derivative.
  LevelStates zero;
  zero.slope.fill(1);
  std::array<double, StartSeries::kDegree + kNodesAtOnce> gain{};
  std::array<double, gain.size()> drain{};
  for (std::size_t k = 0; k <= StartSeries::kDegree; ++k) {
    drain[k] = -state_at(series, chebyshev_point(k, StartSeries::kDegree));
    gain[k] = series.variable == Variable::logarithmic ? -drain[k] : 1;
  }
  Samples scores;
  Samples slopes;
  Samples log_densities;
  double least_slope = kInfinity;
  Column start;
  constexpr std::size_t at_once = kBatch / kMaxLanes;
  for (std::size_t k = 0; k <= StartSeries::kDegree; ++k) {
    if (k % at_once == 0)
      response.start_scores(zero, std::min(at_once, gain.size() - k), &gain[k], &drain[k], start);
    scores[k] = start.value[k % at_once * kMaxLanes];
    slopes[k] = start.slope[k % at_once * kMaxLanes];
    log_densities[k] = std::log(normal_pdf(0) * std::abs(slopes[k])) - 0.5 * scores[k] * scores[k];
    least_slope = std::min(least_slope, std::abs(slopes[k]));
  }

  // An error in the score z changes the normal density by z times as much.
  series.score = shortened(chebyshev_coefficients(scores), 0.5 * error / reach);
  const std::vector<double> slope = chebyshev_coefficients(slopes);
  series.slope = shortened(slope, 0.5 * error * least_slope);
  if (series.score.size == 0 || series.slope.size == 0) return std::nullopt;
  series.rough_slope = shortened(slope, std::max(error, kRoughSlopeError) * least_slope);
  series.log_density = shortened(chebyshev_coefficients(log_densities), error);
  return series;
}

std::optional<StartSeries> fit_start(const ModelResponse& response, double reach, double error) {
  const std::vector<Response> ends =
      response.values_at(std::array{scaled(axis(0), -reach), scaled(axis(0), reach)}, 0);
  const LevelStates range = response.states_at(std::array{ends[0].value, ends[1].value});
  const double least = std::min(range.value[0], range.value[1]);
  const double greatest = std::max(range.value[0], range.value[1]);
  const auto fit = [&](Variable variable) {
    return fitted(response, spanning(least, greatest, variable), reach, error);
  };
  if (!(least >= std::numeric_limits<double>::min())) return fit(Variable::linear);
  if (greatest < kWidestRatio * least) {
    if (auto series = fit(Variable::ratio); series && series->log_density.size > 0) return series;
  }
  return fit(Variable::logarithmic);
}

}  // namespace

StartScores::StartScores(const ModelResponse& response, double error) : response_(response) {
  for (const double reach : kSeriesReaches) {
    if (!series_) series_ = fit_start(response, reach, error);
  }
}

void StartScores::find(const LevelStates& states, std::size_t nodes, const double* gain,
                       const double* drain, Column& start) const {
  bool is_done = false;
  if (series_) {
    dispatch([&]<InstructionSet Set> {
      is_done = start_series_kernel<Set>(*series_, states, nodes, gain, drain, start);
    });
  }
  if (!is_done) response_.start_scores(states, nodes, gain, drain, start);
}

}  // namespace epiuq::rvt
