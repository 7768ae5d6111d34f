// Polynomials of degree four, for interpolation.
#pragma once

#include <array>
#include <cstddef>

namespace epiuq {

struct Quartic {
  std::array<double, 5> terms{};  // Ascending powers.

  // From the values at 0, 1/4, 1/2, 3/4 and 1.
  static Quartic through(const std::array<double, 5>& values);

  double operator()(double s) const {
    return terms[0] + s * (terms[1] + s * (terms[2] + s * (terms[3] + s * terms[4])));
  }
  Quartic derivative() const { return {{terms[1], 2 * terms[2], 3 * terms[3], 4 * terms[4], 0}}; }

  // Where it meets `level`, which lies between its values at `from` and `to`.
  double crossing(double level, double from, double to) const;

  // The ends of the stretches of [0, 1] on which it is monotone, 0 and 1 included.
  struct Stretches {
    std::array<double, 5> ends{};
    std::size_t count = 0;
  };
  Stretches stretches() const;
};

}  // namespace epiuq
