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

}  // namespace epiuq
