// SIMD lanes, for *_kernel.cpp files only.
//
// Everything here has internal linkage: the linker must never offer an AVX-512 copy of a function
// to code that runs on a narrower CPU.
#pragma once

#include <xsimd/xsimd.hpp>

#include "runtime/simd.hpp"

namespace epiuq {
namespace {

inline constexpr InstructionSet kCompiledSet = InstructionSet::EPIUQ_KERNEL_SET;

using Lanes = xsimd::batch<double>;
using Mask = xsimd::batch_bool<double>;

inline Lanes load(const double* from) { return Lanes::load_unaligned(from); }
inline void store(double* to, const Lanes& lanes) { lanes.store_unaligned(to); }

// Asks for a cache line that the processor's own prefetchers would not foresee.
inline void prefetch([[maybe_unused]] const void* address) {
#ifdef __GNUC__
  __builtin_prefetch(address);
#endif
}

// P[Z > |z|].
inline Lanes normal_outer_tail(const Lanes& z) {
  return 0.5 * xsimd::erfc(0.7071067811865476 * xsimd::abs(z));
}

}  // namespace
}  // namespace epiuq
