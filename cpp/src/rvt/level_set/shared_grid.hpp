// The quadrature of initial_value_rvt.hpp at one time, for blocks of up to kMaxLanes levels.
//
// Rows are evenly spaced along the stronger rate, and Gauss-Hermite columns lie along the weaker.
// A pilot pass down the middle column finds the rows that matter. Its step is then halved, each
// time adding only the new rows, until the trapezoid rule's error estimate passes. The other
// columns take the step that this has shown to be enough.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "rvt/level_set/grid_rows.hpp"
#include "rvt/level_set/level_sets.hpp"
#include "rvt/level_set/tilted_hermite_rule.hpp"

namespace epiuq::rvt {

inline constexpr LevelResult kUndone{0, 0, 0, kInfinity};

// Empirical: the share of the tolerance that StartScores may use. See the benchmarks.
inline constexpr double kStartSeriesShare = 0.01;

struct GridPlan {
  double time;
  std::size_t row_axis;
  double centre;    // The level at the inputs' medians.
  double rounding;  // How far rounding may move a level.
};

class SharedGrid {
 public:
  SharedGrid(const StartScores& start, const GridRates& rates, const GridPlan& plan, Goal goal);

  // A level that misses `tolerance`, which may be finer than the grid's, gets kUndone.
  void measure(std::span<const double> levels, double tolerance, std::span<LevelResult> results);

 private:
  struct Block;
  struct Middle;

  // Part 0 is the middle column, part 1 the sides of the smaller rule, and 2 and 3 of the larger.
  GridRows& rows(std::size_t halvings, std::size_t part);
  GridNode* room_for(std::size_t nodes);
  void find_window(Block& block);
  void sum_middle(Block& block);
  void sum_columns(std::size_t size, Block& block);

  const ModelResponse& response_;
  const StartScores& start_;
  const GridRates& rates_;
  GridPlan plan_;
  Goal goal_;
  // By halvings and part. The middle column has only the rows that each halving adds.
  std::array<std::array<std::optional<GridRows>, 4>, GridRates::kFinestHalvings + 1> rows_;
  double reach_;  // The next block is likely to need what the last one did.
  std::unique_ptr<GridNode[]> nodes_;
  std::size_t capacity_ = 0;
  std::vector<ByLevel> scores_;  // Along the middle column.
};

}  // namespace epiuq::rvt
