// The SIMD kernels that sum the RVT integrand over the nodes of GridRows, and watch its scores.
#include "rvt/level_set/grid_rows.hpp"
#include "rvt/level_set/series_lanes.hpp"

namespace epiuq::rvt {
namespace {

// Derived: the normal density here is 4e-252, which is clear of slow subnormal numbers and far
// below any result that the grid accepts.
constexpr double kLargestStartScore = 34.0;
// Empirical: the roundoff bound uses the greatest Jacobian within this score. See the audit.
constexpr double kStartBulkScore = 6.0;
// Derived: with this, density / (|z| + offset) is the normal tail at 0 and in the limit, and within
// 17% of it between.
constexpr double kMillsOffset = 0.7978845608028654;

XSIMD_INLINE void add(NodeStride at, const Pack& terms, GridSums::Parts& parts) {
  for (std::size_t way = 0; way < kWays; ++way)
    store(&parts[way][at.lane], load(&parts[way][at.lane]) + terms.ways[way]);
}

XSIMD_INLINE void keep(NodeStride at, const Pack& terms, GridNode* nodes,
                       ByLevel GridNode::* member) {
  for (std::size_t way = 0; way < kWays; ++way)
    store(&(nodes[at.node + way].*member)[at.lane], terms.ways[way]);
}

}  // namespace

template <InstructionSet Set>
void grid_rows_kernel(const GridQuery& query, const Column& start, const GridBatch& batch,
                      GridSums& sums) {
  // A copy, which no store through a pointer can change.
  const GridBatch own = batch;
  for (std::size_t lane = 0; lane < kMaxLanes; lane += Lanes::size) {
    Lanes steepest = load(&sums.steepest[lane]);
    for (std::size_t node = 0; node < own.count; node += kWays) {
      const NodeStride at{node, lane};
      const Pack score =
          clip(own.sign * at.read(start.value.data()), -kLargestStartScore, kLargestStartScore);
      // The clipped score needs none of the checks in exp.
      const Exponential bell(-0.5 * score * score);
      const Pack weight = each_way([&](std::size_t way) {
        const std::size_t row = own.width == 1 ? node + way : node / kWays;
        return Lanes(node + way < own.count ? own.weight[row] : 0);
      });
      const Pack density = 0.3989422804014327 * fma(bell.scale, bell.excess, bell.scale);
      const Pack jacobian = own.sign * at.read(start.slope.data());
      const Pack pdf = weight * jacobian * density;
      keep(at, score, own.nodes, &GridNode::score);
      keep(at, jacobian, own.nodes, &GridNode::jacobian);
      keep(at, pdf, own.nodes, &GridNode::pdf);
      add(at, pdf, sums.pdf);
      add(at, pdf * jacobian, sums.jacobian_moment);
      const Pack in_bulk = select(abs(score) < kStartBulkScore, jacobian, 0.0);
      for (const Lanes& way : in_bulk.ways) steepest = xsimd::max(steepest, way);
      if (!query.with_tails) continue;
      const Pack outer = query.is_rough ? density / (abs(score) + kMillsOffset)
                                        : normal_outer_tail(score, density);
      const Pack tail = weight * select(at.of_level(query.side) * score > 0.0, outer, 1.0 - outer);
      keep(at, tail, own.nodes, &GridNode::tail);
      add(at, tail, sums.tail);
    }
    store(&sums.steepest[lane], steepest);
  }
}

template <InstructionSet Set>
bool column_density_kernel(const StartSeries& series, const LevelStates& states,
                           const FlowRows& rows, ColumnSums& sums) {
  SeriesVariable variable(series, states);
  for (std::size_t lane = 0; lane < kMaxLanes; lane += Lanes::size) {
    const auto put = [&](GridSums::Parts& parts, const Pack& pack) {
      for (std::size_t way = 0; way < kWays; ++way) store(&parts[way][lane], pack.ways[way]);
    };
    Pack total = 0.0;
    Pack moment = 0.0;
    Pack rim = 0.0;
    // Each row's variable is found a row ahead, so that its division overlaps the polynomials.
    SeriesVariable::Value next = variable.at({0, lane}, rows.gain, rows.drain);
    for (std::size_t row = 0; row < rows.count; ++row) {
      const auto [x, slope] = next;
      const bool is_last = row + 1 == rows.count;
      if (!is_last) next = variable.at({(row + 1) * kWays, lane}, rows.gain, rows.drain);
      // Within the range of the series, the density needs none of the checks in exp.
      const Exponential density(value_of(series.log_density, x));
      const Pack term =
          rows.weight[row] * slope * fma(density.scale, density.excess, density.scale);
      total = total + term;
      moment = fma(term, slope * value_of(series.rough_slope, x), moment);
      if (row == 0 || is_last) rim = rim + term;
    }
    put(sums.terms, total);
    put(sums.rim, rim);
    put(sums.jacobian, abs(moment) / total);
  }
  return variable.stayed_in_range();
}

template <InstructionSet Set>
void interleave_scores_kernel(std::size_t count, const GridNode* between, ByLevel* scores,
                              ByLevel& leap) {
  const auto across_zero = [](const Lanes& a, const Lanes& b) {
    return xsimd::select(a * b < 0.0, xsimd::abs(a - b), Lanes(0.0));
  };
  for (std::size_t lane = 0; lane < kMaxLanes; lane += Lanes::size) {
    Lanes longest(0.0);
    Lanes after = load(&scores[count][lane]);
    for (std::size_t row = count; row-- > 0;) {
      const Lanes middle = load(&between[row].score[lane]);
      const Lanes before = load(&scores[row][lane]);
      store(&scores[2 * row + 2][lane], after);
      store(&scores[2 * row + 1][lane], middle);
      longest =
          xsimd::max(longest, xsimd::max(across_zero(before, middle), across_zero(middle, after)));
      after = before;
    }
    store(&leap[lane], longest);
  }
}

template void grid_rows_kernel<kCompiledSet>(const GridQuery&, const Column&, const GridBatch&,
                                             GridSums&);
template bool column_density_kernel<kCompiledSet>(const StartSeries&, const LevelStates&,
                                                  const FlowRows&, ColumnSums&);
template void interleave_scores_kernel<kCompiledSet>(std::size_t, const GridNode*, ByLevel*,
                                                     ByLevel&);

}  // namespace epiuq::rvt
