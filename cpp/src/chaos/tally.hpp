// The mass below a few fixed marks along each line, for all of a family's columns at once.
#pragma once

#include <array>
#include <cmath>
#include <span>
#include <vector>

#include "chaos/pieces.hpp"
#include "epiuq/numerics/matrix.hpp"
#include "epiuq/numerics/point.hpp"

namespace epiuq::chaos {

// The marks of every column at a panel's five nodes.
using PanelRows = std::array<const double*, 5>;

// The normal density times a user's weight, as a shifted normal density over a panel.
struct Tilt {
  double origin;
  double width;
  double weight;
  std::array<double, 2> cumulative;
  double roughness;

  double mass() const { return weight * (cumulative[1] - cumulative[0]); }
};

// A quartic stands for a panel that is no rougher than this.
inline constexpr double kRough = 0.3;
// In place of the roughness of a column whose panel has been counted.
inline constexpr double kCounted = -1;

class Tally {
 public:
  Tally(std::span<const Pieces* const> columns, std::size_t lines);

  // A column's roughness is of no account, and is made tiny, where it stays far from its gauges.
  void excuse(const PanelRows& rows, double* roughness) const;
  // Counts the panel for the columns that have gauges and meet them at most once on it.
  void add_panel(std::size_t line, const PanelRows& rows, const Tilt& density, double* roughness);
  // Counts the point for the columns whose mark it `takes`.
  void add_point(std::size_t line, const double* marks, double mass);
  bool takes(std::size_t column, double mark) const {
    return gauges_.rows() > 0 && std::isfinite(mark + gauges_[0][column]);
  }
  void hand_over(std::span<Pieces::Batch> batches) const;

 private:
  std::span<const Pieces* const> columns_;
  Matrix gauges_;  // NaN where a column has fewer.
  Matrix sums_;    // For each line, a row for each gauge and one for the whole mass.
};

// NaN where the marks are partly flat or not finite.
template <InstructionSet Set>
void roughness_kernel(std::size_t count, const PanelRows& rows, double* roughness);

template <InstructionSet Set>
void excuse_kernel(std::size_t count, std::size_t levels, const PanelRows& rows,
                   const double* gauges, double* roughness);

// `gauges` has `levels` rows of `count` numbers, and `sums` has one more.
template <InstructionSet Set>
void tally_kernel(std::size_t count, std::size_t levels, const PanelRows& rows, const Tilt& density,
                  const double* gauges, double* sums, double* roughness);

}  // namespace epiuq::chaos
