// Weighted sums over paths, with a column in each SIMD lane.
#include <array>

#include "propagation/core/sums.hpp"
#include "runtime/lanes.hpp"

namespace epiuq::compartments {
namespace {

// Empirical: the rows of so many paths stay in the L1 cache while their columns are swept.
constexpr std::size_t kPathsInSweep = 32;

// Calls sweep(first path, last path, column).
template <class Sweep>
XSIMD_INLINE void sweep_blocks(const PathValues& paths, const Sweep sweep) {
  for (std::size_t first = 0; first < paths.paths; first += kPathsInSweep) {
    const std::size_t last =
        first + kPathsInSweep < paths.paths ? first + kPathsInSweep : paths.paths;
    for (std::size_t column = 0; column < paths.columns; column += Lanes::size)
      sweep(first, last, column);
  }
}

}  // namespace

template <InstructionSet Set>
void add_kernel(std::size_t count, double factor, const double* terms, double* sums) {
  for (std::size_t k = 0; k < count; ++k) sums[k] += factor * terms[k];
}

template <InstructionSet Set>
void flush_kernel(std::size_t count, double least, double* values) {
  for (std::size_t k = 0; k < count; ++k) values[k] = xsimd::abs(values[k]) < least ? 0 : values[k];
}

template <InstructionSet Set>
void power_sums_kernel(const PathValues& paths, std::size_t order, const double* centres,
                       const double* inverse_units, const Destinations& sums) {
  // The lambda has its own copies, which no store to the sums can change.
  sweep_blocks(paths, [=](std::size_t first, std::size_t last, std::size_t column) {
    const auto add = [&](double* to, std::size_t power, const Lanes& term) {
      double* const sum = to + power * paths.columns + column;
      store(sum, load(sum) + term);
    };
    const Lanes centre = load(centres + column);
    const Lanes inverse_unit = load(inverse_units + column);
    std::array<Lanes, 3> lowest{0.0, 0.0, 0.0};
    for (std::size_t path = first; path < last; ++path) {
      const Lanes value = load(paths.values + path * paths.stride + column);
      const Mask finite = xsimd::isfinite(value);
      const Lanes deviation = xsimd::select(finite, (value - centre) * inverse_unit, Lanes(0.0));
      Lanes term = xsimd::select(finite, Lanes(paths.weights[path]), Lanes(0.0));
      const auto add_own = [&](std::size_t power) {
        if (sums.own != nullptr) add(sums.own + path * sums.stride, power, term);
      };
      for (std::size_t power = 0; power < lowest.size(); ++power, term *= deviation) {
        lowest[power] += term;
        add_own(power);
      }
      for (std::size_t power = lowest.size(); power <= order; ++power, term *= deviation) {
        for (std::size_t k = 0; k < sums.count; ++k) add(sums.shared[k], power, term);
        add_own(power);
      }
    }
    for (std::size_t k = 0; k < sums.count; ++k)
      for (std::size_t power = 0; power < lowest.size(); ++power)
        add(sums.shared[k], power, lowest[power]);
  });
}

template <InstructionSet Set>
void level_sums_kernel(const PathValues& paths, std::size_t rows, const double* levels,
                       double* sums) {
  sweep_blocks(paths, [&](std::size_t first, std::size_t last, std::size_t column) {
    // Long rows are too many streams for the processor to follow.
    if (const std::size_t ahead = column + 2 * kMaxLanes; ahead < paths.columns) {
      for (std::size_t path = first; path < last; ++path)
        prefetch(paths.values + path * paths.stride + ahead);
      for (std::size_t row = 0; row < rows; ++row) {
        prefetch(levels + row * paths.columns + ahead);
        prefetch(sums + row * paths.columns + ahead);
      }
    }
    for (std::size_t row = 0; row < rows; row += kLevelsAtOnce) {
      const auto place = [&](std::size_t k) { return (row + k) * paths.columns + column; };
      std::array<Lanes, kLevelsAtOnce> own;
      std::array<Lanes, kLevelsAtOnce> below;
      for (std::size_t k = 0; k < kLevelsAtOnce; ++k) {
        own[k] = load(levels + place(k));
        below[k] = load(sums + place(k));
      }
      for (std::size_t path = first; path < last; ++path) {
        const Lanes value = load(paths.values + path * paths.stride + column);
        const Lanes weight = paths.weights[path];
        for (std::size_t k = 0; k < kLevelsAtOnce; ++k)
          below[k] = xsimd::select(value <= own[k], below[k] + weight, below[k]);
      }
      for (std::size_t k = 0; k < kLevelsAtOnce; ++k) store(sums + place(k), below[k]);
    }
  });
}

template void add_kernel<kCompiledSet>(std::size_t, double, const double*, double*);
template void flush_kernel<kCompiledSet>(std::size_t, double, double*);
template void power_sums_kernel<kCompiledSet>(const PathValues&, std::size_t, const double*,
                                              const double*, const Destinations&);
template void level_sums_kernel<kCompiledSet>(const PathValues&, std::size_t, const double*,
                                              double*);

}  // namespace epiuq::compartments
