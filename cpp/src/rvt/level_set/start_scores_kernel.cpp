// The SIMD kernel that sums the series of StartScores.
#include "rvt/level_set/series_lanes.hpp"

namespace epiuq::rvt {

template <InstructionSet Set>
bool start_series_kernel(const StartSeries& series, const LevelStates& states, std::size_t nodes,
                         const double* gain, const double* drain, Column& start) {
  SeriesVariable variable(series, states);
  for (std::size_t lane = 0; lane < kMaxLanes; lane += Lanes::size) {
    // The variable is found a step ahead, so that its division overlaps the polynomials.
    SeriesVariable::Value next = variable.at({0, lane}, gain, drain);
    for (std::size_t node = 0; node < nodes; node += kWays) {
      const auto [x, slope] = next;
      if (node + kWays < nodes) next = variable.at({node + kWays, lane}, gain, drain);
      const NodeStride at{node, lane};
      at.write(start.slope.data(), value_of(series.slope, x) * slope);
      at.write(start.value.data(), value_of(series.score, x));
    }
  }
  return variable.stayed_in_range();
}

template bool start_series_kernel<kCompiledSet>(const StartSeries&, const LevelStates&, std::size_t,
                                                const double*, const double*, Column&);

}  // namespace epiuq::rvt
