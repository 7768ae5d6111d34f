#include "epiuq/numerics/chebyshev.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace epiuq {

double chebyshev_point(std::size_t index, std::size_t degree) {
  const auto n = static_cast<double>(degree);
  return std::sin(std::numbers::pi * (2 * static_cast<double>(index) - n) / (2 * n));
}

std::vector<double> chebyshev_coefficients(std::span<const double> values) {
  const std::size_t degree = values.size() - 1;
  // Working relative to one value keeps a large common offset out of the rounding.
  const double offset = values[degree / 2];
  std::vector<double> coefficients(degree + 1);
  for (std::size_t i = 0; i <= degree; ++i) {
    const double x = chebyshev_point(i, degree);
    const double term =
        (i % degree == 0 ? 1 : 2) * (values[i] - offset) / static_cast<double>(degree);
    double previous = x;
    double current = 1;
    for (double& coefficient : coefficients) {
      coefficient += term * current;
      const double next = 2 * x * current - previous;
      previous = current;
      current = next;
    }
  }
  coefficients.front() = 0.5 * coefficients.front() + offset;
  coefficients.back() *= 0.5;
  return coefficients;
}

double chebyshev_value(std::span<const double> coefficients, double x) {
  double next = 0;
  double after_next = 0;
  for (std::size_t k = coefficients.size() - 1; k > 0; --k) {
    const double current = (coefficients[k] - after_next) + 2 * x * next;
    after_next = next;
    next = current;
  }
  return coefficients[0] + (x * next - after_next);
}

double chebyshev_tail(std::span<const double> coefficients, std::size_t count) {
  double largest = 0;
  for (const double c : coefficients.last(count)) largest = std::max(largest, std::abs(c));
  return largest;
}

}  // namespace epiuq
