#include "epiuq/numerics/normal.hpp"
#include "numerics/lanes.hpp"

namespace epiuq {

template <InstructionSet Set>
void normal_kernel(std::size_t count, const double* z, double* density, double* outer_tail) {
  for (std::size_t i = 0; i < count; i += Lanes::size) {
    const Lanes score = load(z + i);
    store(density + i, normal_density(score));
    if (outer_tail != nullptr) store(outer_tail + i, normal_outer_tail(score));
  }
}

template void normal_kernel<kCompiledSet>(std::size_t, const double*, double*, double*);

template <InstructionSet Set>
void normal_quantile_kernel(std::size_t count, double* values) {
  for (std::size_t i = 0; i < count; i += Lanes::size) {
    const Lanes below = load(values + i);
    const Lanes depth = normal_depth(xsimd::min(below, 1.0 - below));
    store(values + i, xsimd::select(below < 0.5, -depth, depth));
  }
}

template void normal_quantile_kernel<kCompiledSet>(std::size_t, double*);

}  // namespace epiuq
