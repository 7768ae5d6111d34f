#include "epiuq/numerics/chebyshev.hpp"
#include "numerics/lanes.hpp"

namespace epiuq {

template <InstructionSet Set>
void chebyshev_kernel(const ChebyshevTask& task, double* x) {
  // Two recurrences at once hide each other's latency.
  for (std::size_t i = 0; i < task.count; i += 2 * Lanes::size) {
    const std::array<Lanes, 2> at{load(x + i), load(x + i + Lanes::size)};
    std::array<Lanes, 2> next{0.0, 0.0};
    std::array<Lanes, 2> after_next = next;
    for (std::size_t k = task.terms - 1; k > 0; --k) {
      for (std::size_t side = 0; side < 2; ++side) {
        const Lanes current =
            (task.coefficients[k] - after_next[side]) + (2.0 * at[side]) * next[side];
        after_next[side] = next[side];
        next[side] = current;
      }
    }
    for (std::size_t side = 0; side < 2; ++side) {
      const Lanes sum =
          task.coefficients[0] + (at[side] * next[side] - after_next[side]) - task.offset;
      store(x + i + side * Lanes::size, task.exponentiate ? xsimd::exp(sum) : sum);
    }
  }
}

template void chebyshev_kernel<kCompiledSet>(const ChebyshevTask&, double*);

}  // namespace epiuq
