// The inner loops of moments and of empirical distribution functions.
#pragma once

#include <cstddef>

#include "ode/quantity.hpp"
#include "runtime/simd.hpp"

namespace epiuq::compartments {

// Consecutive paths of some outcomes, as plain arrays. Rows may be read to whole lanes.
struct PathValues {
  std::size_t paths;
  std::size_t columns;  // Padded.
  const double* values;
  std::size_t stride;
  const double* weights;

  static PathValues of(const Outcomes& outcomes) {
    return {outcomes.paths(), padded(outcomes.columns), outcomes.values.data(), outcomes.stride,
            outcomes.weights.data()};
  }
  PathValues part(std::size_t first, std::size_t count) const {
    return {count, columns, values + first * stride, stride, weights + first};
  }
  double at(std::size_t path, std::size_t column) const { return values[path * stride + column]; }
};

template <InstructionSet Set>
void add_kernel(std::size_t count, double factor, const double* terms, double* sums);

// Sets the values to zero that are smaller than `least` in size.
template <InstructionSet Set>
void flush_kernel(std::size_t count, double least, double* values);

// Where the terms of some paths go: all to each of the `shared` sums, and each path's to sums of
// its own too, unless `own` is null.
struct Destinations {
  double* const* shared;
  std::size_t count;
  double* own = nullptr;
  std::size_t stride = 0;  // From one path's sums to the next one's.
};

// Adds each weight times ((value - centre) / unit)^k, for finite values, to row k of the sums.
template <InstructionSet Set>
void power_sums_kernel(const PathValues& paths, std::size_t order, const double* centres,
                       const double* inverse_units, const Destinations& sums);

// Derived: so many levels and their sums fit in sixteen registers.
inline constexpr std::size_t kLevelsAtOnce = 6;

// Adds the weight of the values at or below each level to its place in `sums`. The rows of levels
// are a multiple of kLevelsAtOnce.
template <InstructionSet Set>
void level_sums_kernel(const PathValues& paths, std::size_t rows, const double* levels,
                       double* sums);

}  // namespace epiuq::compartments
