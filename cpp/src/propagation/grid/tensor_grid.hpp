// Averages by products of the inputs' own Gauss rules, for paths that are smooth in the inputs.
//
// The sums at each node of an axis are expanded in that axis's orthogonal polynomials. The decay of
// the coefficients tells which axis needs more nodes, and a finer rule on a line along the axis
// confirms it. The result is then checked on a second grid, with other nodes on every axis.
#pragma once

#include <array>
#include <functional>
#include <vector>

#include "propagation/core/statistic.hpp"

namespace epiuq::compartments {

// Empirical: with more axes than this, the sample does better than any grid within the budget.
inline constexpr std::size_t kMostAxes = 8;

// A product rule without its lightest nodes.
struct TensorGrid {
  using Places = std::array<std::uint16_t, kMostAxes>;

  std::vector<std::size_t> sizes;  // Of each axis's rule.
  std::vector<Places> places;      // For each node, its place on each axis.
  std::vector<double> weights;
};

// Adds the sums that need a whole grid's values at once, which have a row for each node.
using GridSums = std::function<void(const TensorGrid&, Matrix, std::span<double>)>;

// It may spend the given share of the budget. The result is empty if no grid fits in that, or if
// the paths prove to be rough.
std::vector<Average> average_on_grid(const Statistic& statistic, double budget,
                                     const GridSums& grid_sums = nullptr);

}  // namespace epiuq::compartments
