#include "inputs/cumulative.hpp"

#include <algorithm>
#include <cmath>
#include <ranges>
#include <stdexcept>

#include "epiuq/numerics/chebyshev.hpp"
#include "epiuq/numerics/gauss_kronrod.hpp"
#include "epiuq/numerics/normal.hpp"
#include "epiuq/numerics/point.hpp"

namespace epiuq {

Cumulative::Cumulative(const DensityTable& table) : table_(table), log_total_(-kInfinity) {
  for (const auto& panel : table.panels) {
    log_total_ = std::max({log_total_, panel(panel.lower), panel(panel.upper)});
  }
  for (const auto& panel : table.panels) {
    if (std::isfinite(panel.coefficients[0]))
      divide(panel, panel.lower, panel.upper, {panel(panel.lower), panel(panel.upper)}, 0);
  }
  double total = 0;
  for (Cell& cell : cells_) total += cell.mass = mass(*cell.panel, cell.lower, cell.upper);
  if (!(total > 0 && total < kInfinity)) {
    throw std::invalid_argument("its density cannot be normalised; check its parameters");
  }
  log_total_ += std::log(total);
  constexpr double smallest_tail = 1e-303;
  double below = 0;
  for (Cell& cell : cells_) {
    cell.mass /= total;
    cell.below = below;
    if (below < smallest_tail) first_ = cell.upper;
    below += cell.mass;
    error_ = std::max(error_, cell.panel->error * std::min(1.0, 100 * cell.mass));
  }
  double above = 0;
  for (Cell& cell : std::views::reverse(cells_)) {
    cell.above = above;
    if (above < smallest_tail) last_ = cell.lower;
    above += cell.mass;
  }
  // A table that ends early, at the range of a double, has lost whatever lay beyond.
  error_ = std::max({error_, normal_cdf(score(first_)), normal_cdf(-score(last_))});
}

void Cumulative::divide(const DensityTable::Panel& panel, double lower, double upper,
                        std::array<double, 2> ends, int halvings) {
  const double middle = 0.5 * (lower + upper);
  const auto [left, right] = ends;
  const double centre = panel(middle);
  if (std::max({left, centre, right}) < log_total_ - 730) return;
  const bool gentle = std::abs(right - left) < 5 && std::abs(left + right - 2 * centre) < 0.6;
  if ((gentle && halvings >= 1) || halvings > 12) {
    cells_.push_back({&panel, lower, upper});
    return;
  }
  divide(panel, lower, middle, {left, centre}, halvings + 1);
  divide(panel, middle, upper, {centre, right}, halvings + 1);
}

double Cumulative::mass(const DensityTable::Panel& panel, double lower, double upper) const {
  const auto& rule = GaussKronrod::rule();
  const double half = 0.5 * (upper - lower);
  constexpr std::size_t nodes = GaussKronrod::kNodes / 2;
  static_assert(nodes <= kChebyshevBlock);
  const double scale = 2 / (panel.upper - panel.lower);
  const double start = (lower - 0.5 * (panel.lower + panel.upper)) * scale;
  std::array<double, kChebyshevBlock> values{};
  for (std::size_t i = 0; i < nodes; ++i)
    values[i] = start + half * scale * (1 + rule.points()[2 * i + 1]);
  const ChebyshevTask task{panel.coefficients.data(), panel.coefficients.size(), nodes, log_total_,
                           true};
  dispatch([&]<InstructionSet Set> { chebyshev_kernel<Set>(task, values.data()); });
  double sum = 0;
  for (std::size_t i = 0; i < nodes; ++i) sum += rule.gauss_weights()[2 * i + 1] * values[i];
  return half * sum;
}

double Cumulative::score(double coordinate) const {
  const Cell& cell = *std::partition_point(cells_.begin(), cells_.end() - 1,
                                           [&](const Cell& c) { return c.upper < coordinate; });
  coordinate = std::clamp(coordinate, cell.lower, cell.upper);
  if (cell.below < cell.above) {
    return normal_quantile(cell.below + mass(*cell.panel, cell.lower, coordinate));
  }
  return -normal_quantile(cell.above + mass(*cell.panel, coordinate, cell.upper));
}

double Cumulative::density(double coordinate) const {
  return std::exp(table_.panel_at(coordinate)(coordinate) - log_total_);
}

}  // namespace epiuq
