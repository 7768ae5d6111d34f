#include "rvt/level_set/initial_value_rvt.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <cstdint>
#include <optional>

#include "runtime/threads.hpp"
#include "runtime/work.hpp"
#include "rvt/level_set/chebyshev_interpolant.hpp"
#include "rvt/level_set/tilted_hermite_rule.hpp"

namespace epiuq::rvt {
namespace {

// Empirical: fewer levels than this do not repay the cost of the grid. See the benchmarks.
constexpr std::size_t kFewestLevels = 8;
// Empirical: the start's least share of the gradient. Below it the integrand is too narrow for the
// grid. See the benchmarks.
constexpr double kLeastStartShare = 0.25;
// Empirical: the response must be nearly polynomial out to this multiple of the outermost column.
// Test: test_a_weak_input_of_any_strength.
constexpr double kPolynomialStretch = 1.85;
// Empirical: the times that are planned in one batch of evaluations. See the benchmarks.
constexpr std::size_t kTimesAtOnce = 64;
// Empirical: fewer evaluations and levels than this take under half a millisecond, of which a new
// thread saves little on an idle machine, and to which it adds much on a busy one. See the
// benchmarks.
constexpr std::uint64_t kWorkForThreads = 250000;

// Whether the response is nearly a polynomial of low degree along an axis, well beyond the columns.
// The integrand is then entire along that axis, and its Hermite series may be extrapolated.
// `responses` lie at the stretched columns.
bool is_nearly_polynomial(std::span<const Response> responses, double unit, double tolerance) {
  TiltedHermiteRule::Values values{};
  for (std::size_t k = 0; k < values.size(); ++k)
    values[k] = (responses[k].value - responses[0].value) / unit;
  const TiltedHermiteRule::Values series =
      TiltedHermiteRule::of(TiltedHermiteRule::kMany).coefficients(values);
  return std::abs(values.back()) < 8 &&
         std::abs(series[6]) + std::abs(series[7]) + std::abs(series[8]) < 100 * tolerance;
}

// Plans a grid for each group of levels whose time suits the method.
void plan_grids(const ModelResponse& response, std::span<const std::span<const Level>> groups,
                double tolerance, std::span<std::optional<GridPlan>> plans) {
  std::vector<Ray> centres;
  for (const auto group : groups) centres.push_back({{}, {}, group[0].time});
  const std::vector<Point> gradients = response.gradients(centres);
  std::vector<std::size_t> open;
  for (std::size_t i = 0; i < groups.size(); ++i) {
    if (std::abs(gradients[i][0]) > kLeastStartShare * norm(gradients[i])) open.push_back(i);
  }
  if (open.empty()) return;
  const std::vector<Response> central = response.responses(centres);
  const std::vector<double> rounding = response.rounding(centres);
  const auto accept = [&](std::size_t i, std::size_t row_axis) {
    plans[i] = {centres[i].time, row_axis, central[i].value, rounding[i]};
  };
  if (response.dimensions() == 2) {
    for (const std::size_t i : open) accept(i, 1);
    return;
  }
  const std::vector<double>& nodes = TiltedHermiteRule::of(TiltedHermiteRule::kMany).nodes();
  for (const std::size_t column_axis : {2, 1}) {
    std::vector<Ray> rays;
    rays.reserve(open.size() * nodes.size());
    for (const std::size_t i : open) {
      for (const double node : nodes)
        rays.push_back({scaled(axis(column_axis), kPolynomialStretch * node), {}, centres[i].time});
    }
    const std::vector<Response> responses = response.responses(rays);
    for (std::size_t k = 0; k < open.size(); ++k) {
      if (is_nearly_polynomial(std::span(responses).subspan(k * nodes.size()),
                               std::abs(gradients[open[k]][0]), tolerance))
        accept(open[k], 3 - column_axis);
    }
    std::erase_if(open, [&](std::size_t i) { return plans[i].has_value(); });
  }
}

// Returns false, with the results left undone, if the grid fails at the law's centre. It would then
// only waste time on the other levels.
bool measure_on_grid(const ModelResponse& response, SharedGrid& grid, std::span<const Level> levels,
                     Goal goal, double tolerance, std::span<LevelResult> results) {
  // The centre is tried only once a whole block has failed.
  std::optional<bool> serves_centre;
  const MeasureLevels measure = [&](std::span<const Level> some, Accuracy accuracy) {
    std::vector<LevelResult> found(some.size(), kUndone);
    for (std::size_t first = 0; first < some.size() && serves_centre.value_or(true);
         first += kMaxLanes) {
      checkpoint();
      const auto block = std::span(found).subspan(first, std::min(kMaxLanes, some.size() - first));
      ByLevel values;
      for (std::size_t k = 0; k < block.size(); ++k) values[k] = some[first + k].value;
      grid.measure(std::span(values).first(block.size()), accuracy.tolerance, block);
      if (serves_centre || std::ranges::any_of(block, &LevelResult::accurate)) continue;
      std::array<LevelResult, 1> at_centre;
      grid.measure(std::array{response.central_value(levels[0].time)}, tolerance, at_centre);
      serves_centre = at_centre[0].accurate();
    }
    return found;
  };
  measure_by_interpolation(measure, levels, goal, tolerance, results);
  if (serves_centre.value_or(true)) return true;
  std::ranges::fill(results, kUndone);
  return false;
}

}  // namespace

bool measure_by_initial_value(const ResponseFunction& response, std::span<const Level> levels,
                              Goal goal, double tolerance, std::span<LevelResult> results) {
  const auto* model = dynamic_cast<const ModelResponse*>(&response);
  if (model == nullptr || !model->can_run_backwards() || response.dimensions() < 2) return false;
  const SpenderScope scope(Spender::shared_grid);
  auto groups = by_time(levels);
  std::erase_if(groups, [](const auto& group) { return group.size() < kFewestLevels; });
  std::vector<std::optional<GridPlan>> plans(groups.size());
  for_chunks(groups.size(), kTimesAtOnce, true, [&](std::size_t begin, std::size_t end) {
    plan_grids(*model, std::span(groups).subspan(begin, end - begin), tolerance,
               std::span(plans).subspan(begin));
  });
  std::array<std::optional<GridRates>, 2> rates;  // By row axis.
  for (const std::optional<GridPlan>& plan : plans) {
    if (plan && !rates[plan->row_axis - 1])
      rates[plan->row_axis - 1].emplace(response.space(), plan->row_axis, tolerance);
  }
  if (!rates[0] && !rates[1]) return false;
  const StartScores start(*model, kStartSeriesShare * tolerance);
  std::atomic<bool> served = false;
  // Later times tend to take longer, and threads finish together if those go first.
  const auto measure_from_last = [&](std::size_t index) {
    const std::span<const Level> group = groups[groups.size() - 1 - index];
    const std::optional<GridPlan>& plan = plans[groups.size() - 1 - index];
    if (!plan) return;
    SharedGrid grid(start, *rates[plan->row_axis - 1], *plan, goal);
    if (measure_on_grid(*model, grid, group, goal, tolerance,
                        results.subspan(group.data() - levels.data(), group.size())))
      served = true;
  };
  // The last time shows whether the others repay the start of a thread.
  const std::uint64_t& spent =
      work_of_this_thread().evaluations[static_cast<std::size_t>(Spender::shared_grid)];
  const std::uint64_t before = spent;
  measure_from_last(0);
  const std::size_t others = groups.size() - 1;
  const std::uint64_t work = others * (spent - before) + levels.size();
  for_chunks(others, 1, !served || work > kWorkForThreads,
             [&](std::size_t index, std::size_t) { measure_from_last(index + 1); });
  return served;
}

}  // namespace epiuq::rvt
