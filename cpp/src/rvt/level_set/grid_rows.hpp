// Part of the grid of initial_value_rvt.hpp: evenly spaced rows along one rate's normal score, at a
// few scores of the other rate. It caches the backward flow at its nodes, which all levels share.
// A block of levels crosses the rows together, one level in each SIMD lane.
#pragma once

#include <array>
#include <memory>
#include <span>

#include "rvt/level_set/grid_rates.hpp"
#include "rvt/level_set/start_scores.hpp"
#include "rvt/response/model_response.hpp"

namespace epiuq::rvt {

// Each sum is split by the node's index modulo 4. That separates the columns, or with one column
// the phases of the rows.
struct alignas(64) GridSums {
  static constexpr std::size_t kParts = kNodesAtOnce;
  using Parts = std::array<ByLevel, kParts>;
  Parts pdf{};
  Parts tail{};
  Parts jacobian_moment{};  // The sum of the pdf terms times the Jacobian.
  ByLevel steepest{};       // The greatest Jacobian in the bulk of the start's law.
};

// The terms at one node. Those of the pdf and the tail include the row's weight.
struct alignas(64) GridNode {
  ByLevel score;     // The start's normal score, signed to rise with the level.
  ByLevel jacobian;  // The derivative of that score in the level.
  ByLevel pdf;
  ByLevel tail;
};

// What a rule across the columns needs of each.
struct alignas(64) ColumnSums {
  GridSums::Parts terms;     // Of the tail if it was asked for, or else of the pdf.
  GridSums::Parts rim;       // The terms of the first and last rows.
  GridSums::Parts jacobian;  // Its mean, to three digits, with the pdf terms as weights.
};

struct GridQuery {
  LevelStates states;
  ByLevel side;  // 1 for the upper tail, and -1 for the lower.
  bool with_tails;
  bool is_rough = false;  // Whether the tails only choose the rows, and may be a fifth off.
};

struct RowLayout {
  std::size_t halvings;
  // Whether it has only the rows that the last halving added. Row 0 is then the first above zero.
  bool only_odd;
  std::span<const double> columns;  // The other rate's values: one, or GridSums::kParts.
};

class GridRows {
 public:
  GridRows(const StartScores& start, const GridRates& rates, double time, const RowLayout& layout);

  // Sums over rows `first` to `last`, and puts their terms in `nodes`, row by row. Their number is
  // rounded up to a multiple of kNodesAtOnce there.
  GridSums cross(int first, int last, const GridQuery& query, GridNode* nodes);
  // The same for GridSums::kParts columns. `nodes` is only room to work in.
  ColumnSums sum_columns(int first, int last, const GridQuery& query, GridNode* nodes);

 private:
  void prepare(int first, int end);
  void fill(int first, int end);
  std::size_t place(int row) const { return (row + half_) * layout_.columns.size(); }

  const StartScores& start_;
  const GridRates::Rows& rows_;
  std::size_t row_axis_;
  double time_;
  RowLayout layout_;
  int half_;  // Rows run from -half to half, and are filled when first needed.
  int first_ready_ = 0;
  int end_ready_ = 0;
  std::unique_ptr<double[]> memory_;
  double* gain_;
  double* drain_;
  double* weight_;  // One for each row.
};

struct GridBatch {
  std::size_t count;     // The nodes. Those that round it up are given no weight.
  double sign;           // The sign of the start's effect on the level.
  const double* weight;  // One for each row.
  std::size_t width;     // The nodes in a row: 1 or GridSums::kParts.
  GridNode* nodes;
};

template <InstructionSet Set>
void grid_rows_kernel(const GridQuery& query, const Column& start, const GridBatch& batch,
                      GridSums& sums);

struct FlowRows {
  std::size_t count;  // Each has GridSums::kParts nodes.
  const double* gain;
  const double* drain;
  const double* weight;  // One for each row.
};

// Sums the pdf from the series for the start's log density. Returns false if a state lies outside
// that series' range.
template <InstructionSet Set>
bool column_density_kernel(const StartSeries& series, const LevelStates& states,
                           const FlowRows& rows, ColumnSums& sums);

// Puts the scores of `count` new rows between those of `count + 1` old ones, which `scores` holds.
// `leap` becomes the longest step across zero from one row to the next.
template <InstructionSet Set>
void interleave_scores_kernel(std::size_t count, const GridNode* between, ByLevel* scores,
                              ByLevel& leap);

}  // namespace epiuq::rvt
