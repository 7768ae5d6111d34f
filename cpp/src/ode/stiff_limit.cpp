#include "ode/stiff_limit.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <array>
#include <cmath>

#include "runtime/threads.hpp"

namespace epiuq::compartments {
namespace {

// Empirical: the order, the most steps and the limits on a change of step. They set the cost only.
// Test: test_a_final_size_with_a_rate_next_to_zero.
constexpr int kEulerOrder = 6;
constexpr int kMostImplicitSteps = 4000;
constexpr double kImplicitStepGrowth = 10;
constexpr double kImplicitStepCut = 0.2;
// Derived: the extrapolation magnifies rounding about 300 times.
constexpr double kFinestImplicitRtol = 1e-12;
// Empirical: an amount below this share of its greatest is spent, and its error is then absolute.
constexpr double kSpentShare = 1e-6;
// Derived: amounts and steps keep this far from the ends of the range of doubles.
constexpr double kLeastFollowed = 1e-290;
constexpr double kLongestImplicitStep = 1e305;

class ExtrapolatedEuler {
 public:
  explicit ExtrapolatedEuler(const StiffSystem& system) : system_(system) {}

  // Returns whether anything still moves.
  bool start_at(const Eigen::VectorXd& state) {
    start_ = state;
    slopes_ = system_.slopes(state);
    jacobian_ = system_.jacobian(state);
    return (slopes_.array() != 0).any();
  }

  // Returns false if the step outruns a growing mode, which an implicit method would damp.
  bool attempt(double step) {
    for (int parts = 1; parts <= kEulerOrder; ++parts) {
      matrix_ = -jacobian_;
      matrix_.diagonal().array() += parts / step;
      if (!is_positive(factors_.compute(matrix_))) return false;
      Eigen::VectorXd& change = changes_[parts - 1] = factors_.solve(slopes_);
      for (int part = 1; part < parts; ++part) {
        point_ = (start_ + change).cwiseMax(0.0);
        point_ = factors_.solve(system_.slopes(point_));
        change += point_;
      }
      // Neville's scheme, in place. Entry k then combines the results with more than k parts.
      for (int k = parts - 2; k >= 0; --k)
        changes_[k] = changes_[k + 1] + (changes_[k + 1] - changes_[k]) * (k + 1) / (parts - k - 1);
    }
    return changes_[0].allFinite();
  }

  Eigen::ArrayXd end() const { return start_ + changes_[0]; }
  Eigen::ArrayXd error() const { return (changes_[0] - changes_[1]).cwiseAbs(); }

 private:
  // The sign of the determinant, which itself could underflow.
  static bool is_positive(const Eigen::PartialPivLU<Eigen::MatrixXd>& factors) {
    const bool is_even = (factors.matrixLU().diagonal().array() < 0).count() % 2 == 0;
    return is_even == (factors.permutationP().determinant() > 0);
  }

  const StiffSystem& system_;
  Eigen::VectorXd start_, slopes_, point_;
  Eigen::MatrixXd jacobian_, matrix_;
  Eigen::PartialPivLU<Eigen::MatrixXd> factors_;
  std::array<Eigen::VectorXd, kEulerOrder> changes_;
};

}  // namespace

std::optional<Eigen::VectorXd> stiff_limit(const StiffSystem& system, Eigen::VectorXd state,
                                           double first_step, double rtol) {
  rtol = std::max(rtol, kFinestImplicitRtol);
  if (state.minCoeff() < -rtol * state.sum()) return std::nullopt;
  state = state.cwiseMax(0.0);
  ExtrapolatedEuler method(system);
  Eigen::ArrayXd floor = kSpentShare * state.array() + kLeastFollowed;
  // The amounts whose digits have all been lost at some time.
  Eigen::ArrayX<bool> is_lost = state.array() <= 0;
  double step = first_step;
  bool moves = method.start_at(state);
  for (int count = 0; moves && step < kLongestImplicitStep; ++count) {
    if (count == kMostImplicitSteps) return std::nullopt;
    checkpoint();
    if (!method.attempt(step)) {
      step *= kImplicitStepCut;
      continue;
    }
    const Eigen::ArrayXd end = method.end();
    const Eigen::ArrayXd allowed = rtol * (end.max(state.array()) + floor);
    const double error = (method.error().max(-end) / allowed).maxCoeff();
    step *= std::clamp(0.8 * std::pow(error, -1.0 / kEulerOrder), kImplicitStepCut,
                       kImplicitStepGrowth);
    if (!(error <= 1)) continue;
    if ((is_lost && end > floor).any()) return std::nullopt;
    state = end.max(0.0);
    floor = floor.max(kSpentShare * end);
    is_lost = is_lost || end < rtol * floor;
    moves = method.start_at(state);
  }
  return is_lost.select(0.0, state.array()).matrix();
}

}  // namespace epiuq::compartments
