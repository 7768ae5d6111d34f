// SIMD lanes, and dual numbers over them, for *_kernel.cpp files only.
//
// Everything here has internal linkage: the linker must never offer an AVX-512 copy of a function
// to code that runs on a narrower CPU.
#pragma once

#include <xsimd/xsimd.hpp>

#include "epiuq/numerics/simd.hpp"

namespace epiuq {
namespace {

inline constexpr InstructionSet kCompiledSet = InstructionSet::EPIUQ_KERNEL_SET;

using Lanes = xsimd::batch<double>;
using Mask = xsimd::batch_bool<double>;

inline Lanes load(const double* from) { return Lanes::load_unaligned(from); }
inline void store(double* to, const Lanes& lanes) { lanes.store_unaligned(to); }

// A value with its derivative along one direction.
struct Dual {
  Lanes value;
  Lanes slope;
};

inline Dual constant(const Lanes& value) { return {value, 0.0}; }
inline Dual operator-(const Dual& a) { return {-a.value, -a.slope}; }
inline Dual operator+(const Dual& a, const Dual& b) {
  return {a.value + b.value, a.slope + b.slope};
}
inline Dual operator-(const Dual& a, const Dual& b) {
  return {a.value - b.value, a.slope - b.slope};
}
inline Dual operator*(const Dual& a, const Dual& b) {
  return {a.value * b.value, a.slope * b.value + a.value * b.slope};
}
inline Dual operator/(const Dual& a, const Dual& b) {
  const Lanes inverse = 1.0 / b.value;
  const Lanes ratio = a.value * inverse;
  return {ratio, (a.slope - ratio * b.slope) * inverse};
}
inline Dual operator+(const Dual& a, const Lanes& b) { return {a.value + b, a.slope}; }
inline Dual operator-(const Dual& a, const Lanes& b) { return {a.value - b, a.slope}; }
inline Dual operator*(const Dual& a, const Lanes& b) { return {a.value * b, a.slope * b}; }

inline Dual choose(const Mask& mask, const Dual& yes, const Dual& no) {
  return {xsimd::select(mask, yes.value, no.value), xsimd::select(mask, yes.slope, no.slope)};
}
inline Dual exp(const Dual& a) {
  const Lanes value = xsimd::exp(a.value);
  return {value, value * a.slope};
}
inline Dual expm1(const Dual& a) { return {xsimd::expm1(a.value), xsimd::exp(a.value) * a.slope}; }
inline Dual log(const Dual& a) { return {xsimd::log(a.value), a.slope / a.value}; }
inline Dual log1p(const Dual& a) { return {xsimd::log1p(a.value), a.slope / (1.0 + a.value)}; }
inline Dual sqrt(const Dual& a) {
  const Lanes value = xsimd::sqrt(a.value);
  return {value, 0.5 * a.slope / value};
}
inline Dual cbrt(const Dual& a) {
  const Lanes value = xsimd::cbrt(a.value);
  return {value, xsimd::select(a.slope == 0.0, a.slope, a.slope / (3.0 * value * value))};
}

inline Lanes normal_density(const Lanes& z) {
  return 0.3989422804014327 * xsimd::exp(-0.5 * z * z);
}

// P[Z > |z|].
inline Lanes normal_outer_tail(const Lanes& z) {
  return 0.5 * xsimd::erfc(0.7071067811865476 * xsimd::abs(z));
}

// The z with P[Z > z] = tail, for a tail of at most a half.
inline Lanes normal_depth(const Lanes& tail) {
  const Lanes target = xsimd::max(tail, Lanes(1e-300));
  // Hastings' three-digit start (Abramowitz and Stegun 26.2.23), then one step of the inverse's
  // Taylor series.
  const Lanes r = xsimd::sqrt(-2.0 * xsimd::log(target));
  const Lanes start = r - (2.515517 + r * (0.802853 + r * 0.010328)) /
                              (1.0 + r * (1.432788 + r * (0.189269 + r * 0.001308)));
  const Lanes density = normal_density(start);
  const Lanes step = (0.5 * xsimd::erfc(0.7071067811865476 * start) - target) / density;
  const Lanes square = start * start;
  const Lanes shift =
      step *
      (1.0 + step * (0.5 * start + step * ((1.0 + 2.0 * square) * (1.0 / 6) +
                                           step * start * (7.0 + 6.0 * square) * (1.0 / 24))));
  return start + shift;
}

}  // namespace
}  // namespace epiuq
