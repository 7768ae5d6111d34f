#include "rvt/level_set/grid_rows.hpp"

#include <algorithm>
#include <utility>

#include "runtime/work.hpp"

namespace epiuq::rvt {
namespace {

// Derived: rows are filled in whole SIMD vectors, of up to this many lanes.
constexpr int kRowsAtOnce = 8;

}  // namespace

GridRows::GridRows(const StartScores& start, const GridRates& rates, double time,
                   const RowLayout& layout)
    : start_(start),
      rows_(rates.rows(layout.halvings)),
      row_axis_(rates.row_axis()),
      time_(time),
      layout_(layout),
      half_(rows_.half() / (layout.only_odd ? 2 : 1) + 2 * kRowsAtOnce),
      memory_(std::make_unique_for_overwrite<double[]>(2 * place(half_) +
                                                       2 * static_cast<std::size_t>(half_))),
      gain_(memory_.get()),
      drain_(gain_ + place(half_)),
      weight_(drain_ + place(half_)) {}

void GridRows::fill(int first, int end) {
  const std::size_t width = layout_.columns.size();
  const auto most = static_cast<int>(kBatch / width);
  std::array<double, kBatch> values;
  for (; first < end; first += most) {
    const auto rows = std::span(values).first(std::min(most, end - first));
    for (std::size_t i = 0; i < rows.size(); ++i) {
      const int row = first + static_cast<int>(i);
      const auto [rate, weight] = rows_[layout_.only_odd ? 2 * row + 1 : row];
      rows[i] = rate;
      weight_[row + half_] = weight;
    }
    start_.response().backward_flow(time_, row_axis_, rows, layout_.columns, &gain_[place(first)],
                                    &drain_[place(first)]);
  }
}

void GridRows::prepare(int first, int end) {
  if (first_ready_ == end_ready_) first_ready_ = end_ready_ = first;
  if (first < first_ready_) {
    first = first_ready_ - static_cast<int>(padded(first_ready_ - first));
    fill(first, std::exchange(first_ready_, first));
  }
  if (end > end_ready_) {
    end = end_ready_ + static_cast<int>(padded(end - end_ready_));
    fill(std::exchange(end_ready_, end), end);
  }
}

GridSums GridRows::cross(int first, int last, const GridQuery& query, GridNode* nodes) {
  const auto whole = [](std::size_t count) {
    return (count + kNodesAtOnce - 1) / kNodesAtOnce * kNodesAtOnce;
  };
  const std::size_t count = place(last + 1) - place(first);
  prepare(first, first + static_cast<int>(whole(count) / layout_.columns.size()));
  count_evaluations(count * kMaxLanes);
  const std::size_t width = layout_.columns.size();
  GridSums sums;
  Column start;
  constexpr std::size_t at_once = kBatch / kMaxLanes;
  for (std::size_t done = 0; done < count; done += at_once) {
    const std::size_t from = place(first) + done;
    const GridBatch batch{std::min(at_once, count - done), start_.response().start_sign(),
                          &weight_[from / width], width, nodes + done};
    start_.find(query.states, whole(batch.count), &gain_[from], &drain_[from], start);
    dispatch([&]<InstructionSet Set> { grid_rows_kernel<Set>(query, start, batch, sums); });
  }
  return sums;
}

ColumnSums GridRows::sum_columns(int first, int last, const GridQuery& query, GridNode* nodes) {
  ColumnSums columns;
  const std::size_t count = last - first + 1;
  if (const auto& series = start_.series();
      !query.with_tails && series && series->log_density.size > 0) {
    prepare(first, last + 1);
    const std::size_t from = place(first);
    const FlowRows rows{count, &gain_[from], &drain_[from], &weight_[first + half_]};
    bool is_done = false;
    dispatch([&]<InstructionSet Set> {
      is_done = column_density_kernel<Set>(*series, query.states, rows, columns);
    });
    if (is_done) {
      count_evaluations(count * GridSums::kParts * kMaxLanes);
      return columns;
    }
  }
  const GridSums sums = cross(first, last, query, nodes);
  columns.terms = query.with_tails ? sums.tail : sums.pdf;
  const auto term = query.with_tails ? &GridNode::tail : &GridNode::pdf;
  for (std::size_t k = 0; k < GridSums::kParts; ++k) {
    const GridNode& last_node = nodes[(count - 1) * GridSums::kParts + k];
    for (std::size_t lane = 0; lane < kMaxLanes; ++lane) {
      columns.rim[k][lane] = (nodes[k].*term)[lane] + (last_node.*term)[lane];
      columns.jacobian[k][lane] = sums.jacobian_moment[k][lane] / sums.pdf[k][lane];
    }
  }
  return columns;
}

}  // namespace epiuq::rvt
