#include "numerics/recurrence.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "numerics/matrix.hpp"

namespace epiuq {
namespace {

// `formula(k)` gives, for k >= 1, the diagonal less the mean and the squared coupling, in x.
template <class Formula>
Recurrence from_formula(double mean, std::size_t terms, const Formula& formula) {
  Recurrence result{mean, std::sqrt(formula(1.0).second), {0}, {0}};
  for (std::size_t k = 1; k < terms; ++k) {
    const auto [shift, square] = formula(static_cast<double>(k));
    result.diagonal.push_back(shift / result.spread);
    result.coupling.push_back(std::sqrt(square) / result.spread);
  }
  return result;
}

// Unlike std::inner_product, it need not wait for each addition in turn.
double inner(const std::vector<double>& a, const std::vector<double>& b) {
  return std::transform_reduce(a.begin(), a.end(), b.begin(), 0.0);
}

}  // namespace

Recurrence Recurrence::normal(std::size_t terms) {
  return from_formula(0, terms, [](double k) { return std::pair(0.0, k); });
}

Recurrence Recurrence::gamma(double shape, std::size_t terms) {
  return from_formula(shape, terms,
                      [=](double k) { return std::pair(2 * k, k * (k - 1 + shape)); });
}

Recurrence Recurrence::beta(double a, double b, std::size_t terms) {
  const double total = a + b;
  return from_formula(a / total, terms, [=](double k) {
    const double middle = 2 * (k - 1) + total;
    const double ratio = k == 1 ? 1 : (k - 2 + total) / (middle - 1);
    return std::pair(2 * k * (b - a) / total * (k - 1 + total) / middle / (middle + 2),
                     k * ratio * (k - 1 + a) / middle * (k - 1 + b) / middle / (middle + 1));
  });
}

Recurrence Recurrence::triangular(double mode, std::size_t terms) {
  // Each side is a beta(2, 1) law, whose Gauss rule has all the moments needed.
  const Rule side = beta(2, 1, terms + 1).gauss(terms + 1);
  Rule measure;
  for (std::size_t i = 0; i < side.nodes.size(); ++i) {
    measure.nodes.insert(measure.nodes.end(),
                         {mode * side.nodes[i], 1 - (1 - mode) * side.nodes[i]});
    measure.weights.insert(measure.weights.end(),
                           {mode * side.weights[i], (1 - mode) * side.weights[i]});
  }
  Recurrence result = of(measure, terms);
  if (mode == 0.5) std::ranges::fill(result.diagonal, 0.0);
  return result;
}

Recurrence Recurrence::of(const Rule& measure, std::size_t terms) {
  const std::size_t size = measure.nodes.size();
  const double mass = std::accumulate(measure.weights.begin(), measure.weights.end(), 0.0);
  const double anchor =
      measure.nodes[std::ranges::max_element(measure.weights) - measure.weights.begin()];
  std::vector<double> z(size);
  for (std::size_t i = 0; i < size; ++i) z[i] = measure.nodes[i] - anchor;
  const double shift = inner(z, measure.weights) / mass;
  // The vectors hold each polynomial times the root of the weights, which cannot overflow.
  std::vector<double> current(size);
  std::vector<double> previous(size);
  std::vector<double> next(size);
  for (std::size_t i = 0; i < size; ++i) {
    current[i] = std::sqrt(measure.weights[i] / mass);
    z[i] -= shift;
    next[i] = z[i] * current[i];
  }
  Recurrence result{anchor + shift, std::sqrt(inner(next, next)), {}, {0}};
  for (double& value : z) value /= result.spread;
  while (true) {
    for (std::size_t i = 0; i < size; ++i)
      next[i] = z[i] * current[i] - result.coupling.back() * previous[i];
    result.diagonal.push_back(inner(next, current));
    if (result.diagonal.size() >= terms) return result;
    for (std::size_t i = 0; i < size; ++i) next[i] -= result.diagonal.back() * current[i];
    result.coupling.push_back(std::sqrt(inner(next, next)));
    previous.swap(current);
    for (std::size_t i = 0; i < size; ++i) current[i] = next[i] / result.coupling.back();
  }
}

bool Recurrence::is_symmetric() const {
  return std::ranges::all_of(diagonal, [](double value) { return value == 0; });
}

Rule Recurrence::standard_gauss(std::size_t size) const {
  if (size == 1) return {{diagonal[0]}, {1}};
  Rule rule{tridiagonal_eigenvalues(std::span(diagonal).first(size),
                                    std::span(coupling).subspan(1, size - 1)),
            {}};
  // Christoffel's sum keeps the digits of the tiniest weights; eigenvectors would not.
  std::vector<double> current(size, 1.0);
  std::vector<double> previous(size);
  rule.weights.assign(size, 1.0);
  for (std::size_t k = 0; k + 1 < size; ++k) {
    const double inverse = 1 / coupling[k + 1];
    for (std::size_t i = 0; i < size; ++i) {
      previous[i] =
          ((rule.nodes[i] - diagonal[k]) * current[i] - coupling[k] * previous[i]) * inverse;
      rule.weights[i] += previous[i] * previous[i];
    }
    previous.swap(current);
  }
  for (double& weight : rule.weights) weight = std::isfinite(weight) ? 1 / weight : 0;
  return rule;
}

Rule Recurrence::gauss(std::size_t size) const {
  Rule rule = standard_gauss(size);
  for (double& node : rule.nodes) node = mean + spread * node;
  return rule;
}

}  // namespace epiuq
