// An error estimate for the trapezoid rule on the real line. By Poisson's summation formula, the
// error with step h is the integrand's Fourier transform summed over nonzero multiples of 2 pi / h
// (Trefethen and Weideman 2014). The terms show that transform only up to pi / h, so the estimate
// uses its size at 1/2, 3/4 and 1 times that frequency.
#pragma once

#include <array>
#include <cstddef>

namespace epiuq {

// The terms of the sum, added up by their index modulo 8.
struct PhaseSums {
  static constexpr std::size_t kPhases = 8;

  std::array<double, kPhases> sums{};

  void add(int index, double term) { sums[static_cast<unsigned>(index) % kPhases] += term; }

  double error() const;
  // The error allowing for any shift of the integrand relative to the nodes.
  double error_in_any_phase() const;
  // What the error would be with twice the step.
  double coarse_error() const;

 private:
  double error(double lower, double coarse) const;
  double lower_frequency() const;
};

}  // namespace epiuq
