// The series of StartScores on Packs, for *_kernel.cpp files only.
#pragma once

#include "runtime/pack_functions.hpp"
#include "rvt/level_set/start_scores.hpp"
#include "rvt/response/level_lanes.hpp"

namespace epiuq::rvt {
namespace {

// Horner's rule on the even and the odd terms apart, which halves the chain of dependent steps.
XSIMD_INLINE Pack value_of(const StartSeries::Polynomial& polynomial, const Pack& x) {
  const Pack square = x * x;
  std::size_t k = (polynomial.size - 1) / 2 * 2;
  Pack even = polynomial.terms[k];
  Pack odd = polynomial.terms[k + 1];
  for (; k > 0; k -= 2) {
    even = fma(even, square, polynomial.terms[k - 2]);
    odd = fma(odd, square, polynomial.terms[k - 1]);
  }
  return fma(odd, x, even);
}

// Runs levels back to the variable of a series, and notes whether they stay within its range.
class SeriesVariable {
 public:
  struct Value {
    Pack x;
    Pack slope;  // The derivative of v, or of log v, in the level.
  };

  XSIMD_INLINE SeriesVariable(const StartSeries& series, const LevelStates& states)
      : series_(series), states_(states), least_(series.least), greatest_(series.greatest) {}

  XSIMD_INLINE Value at(NodeStride at, const double* gain, const double* drain) {
    const Pack factor = at.of_node(gain);
    const Pack state = fma(factor, at.of_level(states_.value), -at.of_node(drain));
    const Pack slope = factor * at.of_level(states_.slope);
    for (const Lanes& way : state.ways) {
      least_ = xsimd::min(least_, way);
      greatest_ = xsimd::max(greatest_, way);
    }
    if (series_.variable == StartSeries::Variable::logarithmic)
      return {(Logarithm(state).value() - series_.centre) * series_.scale, slope / state};
    const Pack x = (state - series_.centre) * series_.scale;
    if (series_.variable == StartSeries::Variable::linear) return {x, slope};
    return {x / (state + series_.centre), slope};
  }

  XSIMD_INLINE bool stayed_in_range() const {
    return !xsimd::any((least_ != series_.least) | (greatest_ != series_.greatest));
  }

 private:
  const StartSeries& series_;
  const LevelStates& states_;
  Lanes least_;
  Lanes greatest_;
};

}  // namespace
}  // namespace epiuq::rvt
