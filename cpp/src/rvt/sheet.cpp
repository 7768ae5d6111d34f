#include "rvt/sheet.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <optional>
#include <utility>

#include "epiuq/numerics/gauss_hermite.hpp"
#include "epiuq/numerics/normal.hpp"
#include "epiuq/numerics/threads.hpp"
#include "epiuq/numerics/trapezoid.hpp"
#include "epiuq/rvt/model_field.hpp"
#include "rvt/curve.hpp"

namespace epiuq::rvt {
namespace {

constexpr std::size_t kColumns = 8;
constexpr std::size_t kFinestHalvings = 4;
constexpr std::size_t kFewestLevels = 8;
constexpr LevelResult kUndone{0, 0, 0, kInfinity, false};
constexpr double kReach = 26;
constexpr double kLeastStartShare = 0.25;

using Columns = std::array<double, kColumns>;

// The sizes of the two highest Hermite coefficients, and of the two before them.
std::array<double, 2> hermite_tails(const Columns& values) {
  static const auto weighted = [] {
    const GaussHermite& rule = GaussHermite::rule(kColumns);
    std::array<Columns, 4> rows{};
    for (std::size_t k = 0; k < kColumns; ++k) {
      const auto polynomials = GaussHermite::polynomials(rule.nodes[k]);
      for (std::size_t n = 0; n < 4; ++n)
        rows[n][k] = rule.weights[k] * polynomials[kColumns - 1 - n];
    }
    return rows;
  }();
  std::array<double, 2> sizes{};
  for (std::size_t n = 0; n < 4; ++n) {
    double coefficient = 0;
    for (std::size_t k = 0; k < kColumns; ++k) coefficient += weighted[n][k] * values[k];
    sizes[n / 2] += std::abs(coefficient);
  }
  return sizes;
}

// Whether the field is all but a low polynomial along an axis, well beyond the columns. What is
// summed along that axis is then an entire function, whose Hermite series may be extrapolated.
bool is_gentle(const Field& field, double time, std::size_t along, double unit, double tolerance) {
  std::vector<Point> points;
  for (const double node : GaussHermite::rule(kColumns).nodes)
    points.push_back(scaled(axis(along), 2 * node));
  const std::vector<Response> responses = field.values_at(points, time);
  Columns values{};
  for (std::size_t k = 0; k < kColumns; ++k)
    values[k] = (responses[k].value - responses[0].value) / unit;
  return std::abs(values.back()) < 8 && hermite_tails(values)[0] < 100 * tolerance;
}

// The sum over a grid of values, given row by row.
struct Tally {
  double total = 0;
  double error = 0;         // Relative.
  double halfway = 0;       // What the error would be with half the rows.
  double column_error = 0;  // The part of it that more rows cannot lessen.

  Tally(std::span<const double> values, std::span<const double> row_weights, std::size_t width) {
    if (width == 1) {
      add_up<1>(values, row_weights);
    } else {
      add_up<kColumns>(values, row_weights);
    }
  }

  template <std::size_t Width>
  void add_up(std::span<const double> values, std::span<const double> row_weights) {
    const std::vector<double>& weights = GaussHermite::rule(Width).weights;
    std::array<Columns, PhaseSums::kPhases> by_phase{};
    for (std::size_t row = 0; row < row_weights.size(); ++row) {
      for (std::size_t k = 0; k < Width; ++k)
        by_phase[row % PhaseSums::kPhases][k] += row_weights[row] * values[row * Width + k];
    }
    Columns by_column{};
    PhaseSums phases;
    double rim = 0;
    for (std::size_t k = 0; k < Width; ++k) {
      for (std::size_t phase = 0; phase < PhaseSums::kPhases; ++phase) {
        by_column[k] += by_phase[phase][k];
        phases.sums[phase] += weights[k] * by_phase[phase][k];
      }
      total += weights[k] * by_column[k];
      rim += weights[k] * (row_weights.front() * values[k] +
                           row_weights.back() * values[(row_weights.size() - 1) * Width + k]);
    }
    halfway = phases.coarse_error() / total;
    error = (phases.error() + 4 * rim) / total;
    if (Width == 1) return;
    const auto [highest, lower] = hermite_tails(by_column);
    // The rule's error is the coefficient nine degrees further on; allow for far slower decay.
    const double decay = highest / lower;
    column_error = highest / total * (decay < 0.1 ? 10 * decay * decay * decay : 1);
    error += column_error;
  }
};

class Sheet {
 public:
  // None if the field, at this time, is not of the kind that a sheet can serve.
  static std::optional<Sheet> at(const Field& field, double time, double tolerance);

  LevelResult measure(double level, Goal goal, double tolerance);

 private:
  // Rows are evenly spaced along the stronger of the other inputs. Columns lie at Gauss nodes along
  // the weaker. Rows are filled when first needed.
  struct Grid {
    double step;
    int half;  // Rows run from -half to half.
    std::vector<double> columns;
    std::vector<double> gain;
    std::vector<double> drain;
    std::vector<double> row_density;
    int first_ready = 0;
    int last_ready = -1;

    Grid(double row_step, std::vector<double> column_nodes);
  };

  struct Window {
    int first;
    int last;
    bool upper;
  };

  // At each node of some rows.
  struct Crossings {
    std::vector<double> score;  // Of the start, signed so that it rises with the level.
    std::vector<double> pace;
    std::vector<double> density;
    std::vector<double> outer_tail;

    double tail(std::size_t node, bool upper) const {
      return (score[node] > 0) == upper ? outer_tail[node] : 1 - outer_tail[node];
    }
  };

  Sheet(const ModelField& field, double time, std::size_t row_axis, double tolerance);

  void fill(Grid& grid, int first, int last) const;
  void cross(Grid& grid, int first, int last, double level, bool with_tails);
  std::optional<Window> scout(double level, double tolerance);
  // None if more rows might help.
  std::optional<LevelResult> sum(std::size_t halvings, const Window& window, double level,
                                 Goal goal, double tolerance);

  const ModelField& field_;
  double time_;
  std::size_t row_axis_;
  double rounding_;
  std::vector<Grid> grids_;  // One to scout with, then ever finer ones.
  std::size_t usual_halvings_ = 1;
  double reach_ = 10;  // Of the scout.
  Crossings crossings_;
};

Sheet::Grid::Grid(double row_step, std::vector<double> column_nodes)
    : step(row_step),
      half(static_cast<int>(kReach / row_step) + 16),
      columns(std::move(column_nodes)) {}

Sheet::Sheet(const ModelField& field, double time, std::size_t row_axis, double tolerance)
    : field_(field),
      time_(time),
      row_axis_(row_axis),
      rounding_(field.rounding(std::array{Ray{{}, {}, time}})[0]) {
  const double step =
      1.7 * std::numbers::pi / std::sqrt(2 * std::log(8 / std::min(tolerance, 1e-3)));
  grids_.emplace_back(step, std::vector{0.0});
  for (std::size_t halvings = 1; halvings <= kFinestHalvings; ++halvings) {
    grids_.emplace_back(grids_.back().step / 2,
                        GaussHermite::rule(field.dimensions() == 3 ? kColumns : 1).nodes);
  }
}

std::optional<Sheet> Sheet::at(const Field& field, double time, double tolerance) {
  const auto* model = dynamic_cast<const ModelField*>(&field);
  if (model == nullptr || !model->can_run_backwards() || field.dimensions() < 2)
    return std::nullopt;
  const Point gradient = field.gradients(std::array{Ray{{}, {}, time}})[0];
  const double unit = std::abs(gradient[0]);
  if (!(unit > kLeastStartShare * norm(gradient))) return std::nullopt;
  if (field.dimensions() == 2 || is_gentle(field, time, 2, unit, tolerance))
    return Sheet(*model, time, 1, tolerance);
  if (is_gentle(field, time, 1, unit, tolerance)) return Sheet(*model, time, 2, tolerance);
  return std::nullopt;
}

void Sheet::fill(Grid& grid, int first, int last) const {
  if (first > last) return;
  const std::size_t width = grid.columns.size();
  std::vector<Ray> rays;
  for (int row = first; row <= last; ++row) {
    grid.row_density[row + grid.half] = normal_pdf(row * grid.step);
    for (const double column : grid.columns) {
      rays.push_back({moved(scaled(axis(row_axis_), row * grid.step), axis(3 - row_axis_), column),
                      {},
                      time_});
    }
  }
  const std::size_t offset = (first + grid.half) * width;
  field_.backward_flow(rays, std::span(grid.gain).subspan(offset),
                       std::span(grid.drain).subspan(offset));
}

void Sheet::cross(Grid& grid, int first, int last, double level, bool with_tails) {
  const std::size_t width = grid.columns.size();
  if (grid.gain.empty()) {
    grid.row_density.resize(2 * grid.half + 1);
    grid.gain.resize(grid.row_density.size() * width + kMaxLanes);
    grid.drain.resize(grid.gain.size());
    grid.first_ready = first;
    grid.last_ready = first - 1;
  }
  fill(grid, first, grid.first_ready - 1);
  fill(grid, grid.last_ready + 1, last);
  grid.first_ready = std::min(grid.first_ready, first);
  grid.last_ready = std::max(grid.last_ready, last);
  const std::size_t count = padded((last - first + 1) * width);
  const std::size_t offset = (first + grid.half) * width;
  auto& [score, pace, density, outer_tail] = crossings_;
  for (auto* values : {&score, &pace, &density, &outer_tail}) values->resize(count);
  field_.start_scores(level, &grid.gain[offset], &grid.drain[offset], score, pace);
  dispatch([&]<InstructionSet Set> {
    normal_kernel<Set>(count, crossings_.score.data(), crossings_.density.data(),
                       with_tails ? crossings_.outer_tail.data() : nullptr);
  });
}

std::optional<Sheet::Window> Sheet::scout(double level, double tolerance) {
  Grid& grid = grids_[0];
  const int half = static_cast<int>(reach_ / grid.step);
  cross(grid, -half, half, level, true);
  const bool upper = crossings_.score[half] > 0;
  const auto sizes = [&](int row) {
    const double weight = grid.row_density[row + grid.half];
    const std::size_t node = row + half;
    return std::array{weight * crossings_.density[node] * crossings_.pace[node],
                      weight * crossings_.tail(node, upper)};
  };
  std::array<double, 2> peak{};
  for (int row = -half; row <= half; ++row) {
    const auto size = sizes(row);
    peak = {std::max(peak[0], size[0]), std::max(peak[1], size[1])};
  }
  const double negligible = 0.05 * tolerance;
  // Rows further out than this weigh too little to matter. The next level is likely to be near.
  const double needed = 1 + std::sqrt(-2 * std::log(negligible * peak[1]));
  const double covered = std::exchange(reach_, needed + 1 < kReach ? needed + 1 : kReach);
  if (!(needed <= covered)) return covered < kReach ? scout(level, tolerance) : std::nullopt;
  Window window{half, -half, upper};
  for (int row = -half; row <= half; ++row) {
    const auto size = sizes(row);
    if (size[0] <= negligible * peak[0] && size[1] <= negligible * peak[1]) continue;
    window = {std::min(window.first, row - 1), row + 1, upper};
  }
  return window;
}

std::optional<LevelResult> Sheet::sum(std::size_t halvings, const Window& window, double level,
                                      Goal goal, double tolerance) {
  Grid& grid = grids_[halvings];
  const auto rows_per_scout = static_cast<int>(1U << halvings);
  const int first = window.first * rows_per_scout;
  const int last = window.last * rows_per_scout;
  cross(grid, first, last, level, goal == Goal::probability);
  const std::size_t width = grid.columns.size();
  const auto rows = std::span(grid.row_density).subspan(first + grid.half, last - first + 1);
  auto& [score, pace, density, outer_tail] = crossings_;
  double steepest = 0;
  for (std::size_t node = width / 2; node < rows.size() * width; node += width) {
    if (std::abs(score[node]) < 6) steepest = std::max(steepest, pace[node]);
    // A leap through the start's bulk would hide a spike between two rows.
    if (node > width && score[node] * score[node - width] < 0 &&
        std::abs(score[node] - score[node - width]) > 2)
      return std::nullopt;
  }
  for (std::size_t node = 0; node < density.size(); ++node) density[node] *= pace[node];
  const Tally height(density, rows, width);
  if (height.error < 2 * height.column_error && height.column_error > tolerance) return kUndone;
  LevelResult result{grid.step * height.total};
  double error = height.error;
  double size = result.density;
  // The next level is likely to need the same grid, unless half of it would have done.
  usual_halvings_ = halvings > 1 && height.halfway < 0.3 * tolerance ? halvings - 1 : halvings;
  if (goal == Goal::probability) {
    for (std::size_t node = 0; node < outer_tail.size(); ++node)
      outer_tail[node] = crossings_.tail(node, window.upper);
    const Tally tail(outer_tail, rows, width);
    error = tail.error;
    size = grid.step * tail.total;
    result.below = window.upper ? 1 - size : size;
    result.above = window.upper ? size : 1 - size;
    if (size > 0.75) return kUndone;
  }

  const double depth = std::abs(score[rows.size() / 2 * width]);
  error += rounding_ * std::max(steepest, pace[rows.size() / 2 * width]) * (3 + depth) +
           field_.space().error() + 0.05 * tolerance;
  result.error = error * size;
  return error <= tolerance && size > 1e-200 ? std::optional(result) : std::nullopt;
}

LevelResult Sheet::measure(double level, Goal goal, double tolerance) {
  checkpoint();
  if (const std::optional<Window> window = scout(level, tolerance)) {
    for (std::size_t halvings = usual_halvings_; halvings <= kFinestHalvings; ++halvings) {
      const std::optional<LevelResult> result = sum(halvings, *window, level, goal, tolerance);
      if (!result) continue;
      if (!result->accurate) break;
      return *result;
    }
  }
  return kUndone;
}

}  // namespace

std::vector<LevelResult> measure_on_sheets(const Field& field, std::span<const Level> levels,
                                           Goal goal, double tolerance) {
  std::vector<LevelResult> results(levels.size(), kUndone);
  auto groups = by_time(levels);
  std::erase_if(groups, [](const auto& group) { return group.size() < kFewestLevels; });
  for_chunks(groups.size(), 1, true, [&](std::size_t index, std::size_t) {
    const std::span<const Level> group = groups[index];
    std::optional<Sheet> sheet = Sheet::at(field, group[0].time, tolerance);
    if (!sheet) return;
    const MeasureLevels measure = [&](std::span<const Level> some, Accuracy accuracy) {
      std::vector<LevelResult> found;
      for (const Level& level : some)
        found.push_back(sheet->measure(level.value, goal, accuracy.tolerance));
      return found;
    };
    // A sheet that fails at the law's centre would only waste time on the rest.
    if (!sheet->measure(field.central_value(group[0].time), goal, tolerance).accurate) return;
    std::ranges::copy(measure_along_curves(measure, group, goal, tolerance),
                      results.begin() + (group.data() - levels.data()));
  });
  return results;
}

}  // namespace epiuq::rvt
