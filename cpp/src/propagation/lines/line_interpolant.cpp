// Line sampling: adaptive piecewise quartic interpolation along each line.
// Following lines by panels of five points, halved until a quartic fits or little mass is left.
//
// Each line's panels are shifted at random. A panel's error then has either sign, so most of it
// cancels between lines, and the rest shows in the scatter of the replicates.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>
#include <tuple>

#include "numerics/normal.hpp"
#include "propagation/lines/cdf_accumulator.hpp"
#include "propagation/lines/line_sampling.hpp"
#include "propagation/lines/transformed_values.hpp"
#include "runtime/threads.hpp"

namespace epiuq::compartments {
namespace {

// In units of `bias_tol`. A panel with a jump is cut down to this mass.
constexpr double kJumpMass = 100;
constexpr double kNarrowest = 1e-7;
// Noise or chaos makes every panel rough at any width. These bound the work and the memory, and the
// scatter of the replicates then shows the error.
constexpr std::size_t kMostPathsInLine = 1U << 14U;
constexpr std::size_t kMostInterpolatedValues = 1U << 24U;
constexpr std::size_t kPlateausForEach = 8;
// Empirical: what placing a node costs, and fitting each of its values, in arithmetic operations.
// See the benchmarks.
constexpr double kNodeCost = 2500;
constexpr double kNodeValueCost = 60;

struct Panel {
  std::uint32_t line;
  double origin;
  double width;
  std::array<std::size_t, 5> nodes;
  std::array<double, 2> cumulative;  // Phi at its ends.
};

// A bend in a user's density moves mass the same way in every panel, so nothing cancels.
double strain_of(const Tilt& density, double width) {
  const double misfit = std::isinf(density.roughness) ? 1 / kJumpMass
                        : density.roughness > kRough  ? 1
                                                      : kBiasShare * density.roughness;
  return std::max(misfit, std::min(density.roughness, 1.0) * width * width);
}

class LineInterpolator {
 public:
  LineInterpolator(const PropagationProblem& problem, const LineSampling& sampling,
                   const Matrix& axes, std::span<const ConditionalCdf* const> columns,
                   std::size_t lines)
      : problem_(problem),
        sampling_(sampling),
        axes_(axes),
        columns_(columns.size()),
        transformer_(columns),
        roughness_(padded(columns_)),
        accumulator_(columns, lines),
        batches_(columns_) {
    for (std::size_t k = 0; k < columns_; ++k) {
      batches_[k].masses.resize(lines);
      if (columns[k]->thresholds.empty() && !problem.is_stepped())
        batches_[k].pieces.reserve(7 * lines);
    }
  }

  std::vector<ConditionalCdf::Batch> interpolate_lines(const Matrix& places, std::size_t first,
                                                       std::size_t count) {
    std::vector<Panel> panels = lay_out(places, first, count);
    for (ConditionalCdf::Batch& batch : batches_) batch.first_line = first;
    run_waiting();
    for (std::size_t k = 0; k < panels.size(); ++k) {
      const Panel& panel = panels[k];
      if (k == 0 || panels[k - 1].line != panel.line) add_ends(panel, 0, panel.cumulative[0]);
      if (k + 1 == panels.size() || panels[k + 1].line != panel.line)
        add_ends(panel, 4, 1 - panel.cumulative[1]);
    }
    while (!panels.empty()) {
      checkpoint();
      std::vector<Panel> halves;
      for (const Panel& panel : panels) {
        if (!settle(panel)) halve(panel, halves);
      }
      panels = std::move(halves);
      run_waiting();
    }
    for (ConditionalCdf::Batch& batch : batches_) merge_equal(batch.point_masses);
    accumulator_.hand_over(batches_);
    return std::move(batches_);
  }

  Effort effort() const { return {weights_.size(), work_}; }

 private:
  double value(std::size_t node, std::size_t column) const { return values_[node][column]; }

  bool has_room() const {
    const std::size_t paths = weights_.size() + waiting_.size();
    return paths < kMostPathsInLine * anchors_.columns() &&
           paths * columns_ < kMostInterpolatedValues;
  }

  std::size_t request(std::size_t line, double score) {
    waiting_.emplace_back(line, score);
    return weights_.size() + waiting_.size() - 1;
  }

  std::vector<Panel> lay_out(const Matrix& places, std::size_t first, std::size_t count) {
    const std::size_t dimensions = places.rows();
    anchors_ = Matrix(dimensions, count);
    for (std::size_t k = 1; k < dimensions; ++k)
      for (std::size_t axis = 0; axis < dimensions; ++axis)
        for (std::size_t line = 0; line < count; ++line)
          anchors_[axis][line] += axes_[k][axis] * places[k][first + line];
    const double width = sampling_.panel_width;
    std::vector<Panel> panels;
    for (std::uint32_t line = 0; line < count; ++line) {
      double origin = -sampling_.reach - width * normal_cdf(places[0][first + line]);
      std::size_t node = request(line, origin);
      double below = normal_cdf(origin);
      while (origin < sampling_.reach) {
        Panel panel{line, origin, width, {node}, {below, normal_cdf(origin + width)}};
        for (std::size_t k = 1; k < 5; ++k)
          node = panel.nodes[k] = request(line, origin + width * static_cast<double>(k) / 4);
        below = panel.cumulative[1];
        panels.push_back(panel);
        origin += width;
      }
    }
    return panels;
  }

  void run_waiting() {
    if (waiting_.empty()) return;
    // Paths from the same stretch of their lines need about as many steps, so they share lanes.
    std::vector<std::uint32_t> order(waiting_.size());
    std::iota(order.begin(), order.end(), 0U);
    if (!problem_.ode().system().discrete || problem_.quantity().kind != Quantity::Kind::trajectory)
      std::ranges::sort(order, {}, [&](std::uint32_t k) { return waiting_[k].second; });
    Matrix scores(axes_.rows(), order.size());
    for (std::size_t axis = 0; axis < scores.rows(); ++axis) {
      for (std::size_t k = 0; k < order.size(); ++k) {
        const auto [line, score] = waiting_[order[k]];
        scores[axis][k] = anchors_[axis][line] + axes_[0][axis] * score;
      }
    }
    const Outcomes& outcomes = outcomes_.emplace_back(problem_.at_scores(std::move(scores)));
    work_ += outcomes.work + static_cast<double>(order.size()) *
                                 (kNodeCost + kNodeValueCost * static_cast<double>(columns_));
    const double* const transformed_values = transformer_.transformed(outcomes);
    const std::size_t known = weights_.size();
    weights_.resize(known + order.size());
    values_.resize(weights_.size());
    transformed_values_.resize(weights_.size());
    for (std::size_t k = 0; k < order.size(); ++k) {
      weights_[known + order[k]] = outcomes.weights[k];
      values_[known + order[k]] = outcomes[k].data();
      transformed_values_[known + order[k]] = transformed_values + k * transformer_.stride();
    }
    waiting_.clear();
  }

  void halve(const Panel& panel, std::vector<Panel>& halves) {
    const double width = panel.width / 2;
    const std::array cumulative{panel.cumulative[0], normal_cdf(panel.origin + width),
                                panel.cumulative[1]};
    for (std::size_t side = 0; side < 2; ++side) {
      const double origin = panel.origin + static_cast<double>(side) * width;
      const std::size_t* kept = &panel.nodes[2 * side];
      const std::size_t early = request(panel.line, origin + width / 4);
      const std::size_t late = request(panel.line, origin + 3 * width / 4);
      halves.push_back({panel.line,
                        origin,
                        width,
                        {kept[0], early, kept[1], late, kept[2]},
                        {cumulative[side], cumulative[side + 1]}});
    }
  }

  Tilt tilt(const Panel& panel) const {
    Tilt result{panel.origin, panel.width, 1, panel.cumulative, 0};
    if (!problem_.ode().joint().is_weighted()) return result;
    std::array<double, 5> weights{};
    for (std::size_t k = 0; k < 5; ++k) weights[k] = weights_[panel.nodes[k]];
    const double shift = std::log(weights[4] / weights[0]) / panel.width;
    if (!(std::abs(shift) < 4) || std::ranges::min(weights) == 0) {
      result.weight *= std::ranges::max(weights);
      result.roughness = kInfinity;
      return result;
    }
    result.origin -= shift;
    result.cumulative = {normal_cdf(result.origin), normal_cdf(result.origin + panel.width)};
    constexpr std::array boole{7.0, 32.0, 12.0, 32.0, 7.0};
    double mass = 0;
    double shifted_mass = 0;
    for (std::size_t k = 0; k < 5; ++k) {
      const double along = panel.width * static_cast<double>(k) / 4;
      mass += boole[k] * weights[k] * normal_pdf(panel.origin + along);
      shifted_mass += boole[k] * normal_pdf(result.origin + along);
      result.roughness = std::max(result.roughness,
                                  std::abs(std::log(weights[k] / weights[0]) - shift * along) / 2);
    }
    result.weight *= mass / shifted_mass;
    return result;
  }

  // Sets each column's roughness: 0 where flat, infinite where partly flat or not finite. Returns
  // the largest share of the panel's mass that may be misplaced.
  double measure_roughness(const Panel& panel, const PanelRows& rows) {
    const bool stepped = problem_.is_stepped();
    Strain strain{.has_flats = true};
    if (!stepped) {
      const Matrix& thresholds = accumulator_.thresholds();
      const PanelSurvey survey{columns_,
                               rows,
                               thresholds.rows() > 0 ? thresholds[0].data() : nullptr,
                               thresholds.rows(),
                               {values_[panel.nodes[0]], values_[panel.nodes[4]]},
                               sampling_.is_relative ? 1 / panel.width : 0};
      dispatch(
          [&]<InstructionSet Set> { strain = roughness_kernel<Set>(survey, roughness_.data()); });
    }
    // Where the normal density slopes, the nearest node to a jump errs more often one way.
    const double slope = std::abs(panel.origin + panel.width / 2);
    const double jump_strain = std::max(1 / kJumpMass, slope * panel.width / 20);
    const auto flag_jump = [&](std::size_t column) {
      roughness_[column] = kInfinity;
      strain.largest = std::max(strain.largest, jump_strain);
    };
    for (std::size_t k = 0; k < columns_ && strain.has_flats; ++k) {
      if (!stepped && !std::isnan(roughness_[k])) continue;
      for (std::size_t node = 0; node < 4 && !stepped; ++node)
        if (value(panel.nodes[node], k) == value(panel.nodes[node + 1], k))
          note_plateau(k, value(panel.nodes[node], k));
      const double first = value(panel.nodes[0], k);
      const auto is_same = [&](std::size_t node) {
        return value(node, k) == first || (std::isnan(first) && std::isnan(value(node, k)));
      };
      roughness_[k] = 0;
      if (!std::ranges::all_of(panel.nodes, is_same)) flag_jump(k);
    }
    // A panel that only begins or ends on a plateau looks smooth, but holds some of its atom.
    for (const auto& [column, level] : plateaus_) {
      if (roughness_[column] > 0 &&
          (value(panel.nodes[0], column) == level || value(panel.nodes[4], column) == level))
        flag_jump(column);
    }
    return strain.largest;
  }

  void note_plateau(std::size_t column, double level) {
    if (plateaus_.size() < kPlateausForEach * columns_) plateaus_.emplace(column, level);
  }

  // Hands the panel on, unless it must be halved first.
  bool settle(const Panel& panel) {
    const Tilt density = tilt(panel);
    if (!(density.mass() > 0)) return true;
    PanelRows rows{};
    for (std::size_t k = 0; k < 5; ++k) rows[k] = transformed_values_[panel.nodes[k]];
    const double strain = std::max(measure_roughness(panel, rows), strain_of(density, panel.width));
    const double bias_ratio =
        std::min(density.mass(), density.weight * panel.width * sampling_.densest) /
        sampling_.bias_tol;
    if (panel.width > kNarrowest && has_room() && bias_ratio * strain > 1) return false;
    if (accumulator_.add_panel(panel.line, rows, density, roughness_.data())) return true;
    std::array<double, 5> shares{-1};
    for (std::size_t column = 0; column < columns_; ++column) {
      if (roughness_[column] == kCounted) continue;
      if (roughness_[column] == 0 && density.roughness <= kRough) {
        add_point_mass(column, {value(panel.nodes[0], column), density.mass(),
                                PointMass::Kind::flat, panel.line});
      } else if (std::max(roughness_[column], density.roughness) <= kRough) {
        add_pieces(panel, density, column);
      } else {
        if (shares[0] < 0) shares = share_out(panel);
        const auto kind = problem_.is_stepped() ? PointMass::Kind::flat : PointMass::Kind::rough;
        for (std::size_t k = 0; k < 5; ++k)
          add_point_mass(column, {value(panel.nodes[k], column), shares[k], kind, panel.line});
      }
    }
    return true;
  }

  // Each node takes the mass that is nearest to it.
  std::array<double, 5> share_out(const Panel& panel) const {
    std::array<double, 5> shares{};
    double below = panel.cumulative[0];
    for (std::size_t k = 0; k < 5; ++k) {
      const double edge =
          k == 4 ? panel.cumulative[1]
                 : normal_cdf(panel.origin + panel.width * (static_cast<double>(k) + 0.5) / 4);
      shares[k] = (edge - below) * weights_[panel.nodes[k]];
      below = edge;
    }
    return shares;
  }

  void add_pieces(const Panel& panel, const Tilt& density, std::size_t column) {
    std::array<double, 5> own{};
    for (std::size_t k = 0; k < 5; ++k) own[k] = transformed_values_[panel.nodes[k]][column];
    const Quartic shape = Quartic::through(own);
    const auto [ends, count] = shape.stretches();
    ConditionalCdf::Batch& batch = batches_[column];
    batch.masses[panel.line] += density.mass();
    std::array<double, 2> transformed{own[0]};
    std::array<double, 2> cumulative{density.cumulative[0]};
    for (std::size_t k = 0; k < count; ++k) {
      const bool is_last = k + 1 == count;
      transformed[1] = is_last ? own[4] : shape(ends[k + 1]);
      cumulative[1] =
          is_last ? density.cumulative[1] : normal_cdf(density.origin + panel.width * ends[k + 1]);
      const std::size_t low = transformed[1] < transformed[0] ? 1 : 0;
      batch.pieces.push_back({transformed[low], transformed[1 - low],
                              density.weight * (cumulative[1] - cumulative[0]), shape,
                              ends[k + low], ends[k + 1 - low], density.origin, panel.width,
                              density.weight, cumulative[low], panel.line});
      transformed[0] = transformed[1];
      cumulative[0] = cumulative[1];
    }
  }

  void add_ends(const Panel& panel, std::size_t side, double mass) {
    const std::size_t end_node = panel.nodes[side];
    mass *= weights_[end_node];
    accumulator_.add_point(panel.line, transformed_values_[end_node], mass);
    for (std::size_t column = 0; column < columns_; ++column)
      if (!accumulator_.takes(column, transformed_values_[end_node][column]))
        add_point_mass(column, {value(end_node, column), mass, PointMass::Kind::end, panel.line});
  }

  void add_point_mass(std::size_t column, PointMass point_mass) {
    if (std::isnan(point_mass.value) || !(point_mass.mass > 0)) return;
    if (std::isinf(point_mass.value)) point_mass.kind = PointMass::Kind::flat;
    ConditionalCdf::Batch& batch = batches_[column];
    batch.masses[point_mass.line] += point_mass.mass;
    if (!batch.point_masses.empty() && key(batch.point_masses.back()) == key(point_mass)) {
      batch.point_masses.back().mass += point_mass.mass;
    } else {
      batch.point_masses.push_back(point_mass);
    }
  }

  static std::tuple<double, PointMass::Kind, std::uint32_t> key(const PointMass& point_mass) {
    return {point_mass.value, point_mass.kind, point_mass.line};
  }

  static void merge_equal(std::vector<PointMass>& point_masses) {
    if (std::ranges::count(point_masses, PointMass::Kind::flat, &PointMass::kind) == 0) return;
    std::ranges::sort(point_masses, {}, key);
    std::vector<PointMass> merged;
    for (const PointMass& point_mass : point_masses) {
      if (merged.empty() || key(merged.back()) != key(point_mass))
        merged.push_back({point_mass.value, 0, point_mass.kind, point_mass.line});
      merged.back().mass += point_mass.mass;
    }
    point_masses = std::move(merged);
  }

  const PropagationProblem& problem_;
  const LineSampling& sampling_;
  const Matrix& axes_;
  std::size_t columns_;
  TransformedValues transformer_;
  std::vector<double> roughness_;
  std::set<std::pair<std::size_t, double>> plateaus_;  // A column, and a value that it has held.
  CdfAccumulator accumulator_;
  Matrix anchors_;  // Where each line crosses the plane through the origin.

  std::vector<std::pair<std::size_t, double>> waiting_;  // A line and a score along it.
  std::vector<Outcomes> outcomes_;
  std::vector<const double*> values_;  // Each node's row.
  std::vector<const double*> transformed_values_;
  std::vector<double> weights_;
  std::vector<ConditionalCdf::Batch> batches_;
  double work_ = 0;
};

}  // namespace

std::vector<ConditionalCdf::Batch> interpolate_lines(const PropagationProblem& problem,
                                                     const LineSampling& sampling,
                                                     const Matrix& axes,
                                                     std::span<const ConditionalCdf* const> columns,
                                                     const Matrix& places, std::size_t first,
                                                     std::size_t count, Effort& effort) {
  LineInterpolator interpolator(problem, sampling, axes, columns, count);
  std::vector<ConditionalCdf::Batch> batches = interpolator.interpolate_lines(places, first, count);
  effort = interpolator.effort();
  return batches;
}

}  // namespace epiuq::compartments
