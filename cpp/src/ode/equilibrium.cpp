#include "ode/equilibrium.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>

#include "ode/stiff_limit.hpp"

namespace epiuq::compartments {
namespace {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;

// Empirical: a search that fails costs time only, since the path is then integrated further. So
// these limits trade wasted iterations against steps. Test:
// test_the_endemic_level_with_human_births.
constexpr int kMostIterations = 80;  // Of the damped search in logarithms.
constexpr int kMostPlainIterations = 12;
constexpr double kLongestLogStep = 3;
constexpr double kHandoverLogStep = 1e-4;     // Below it, plain Newton steps take over.
constexpr double kLeastStartingShare = 1e-9;  // Of the population, so that logarithms are finite.

// Empirical: these thresholds decide which equilibrium is reported. See the audit.
// Newton's method has converged when it moves each amount by less than this share of itself.
constexpr double kConverged = 1e-9;
// Equilibria within this relative distance are the same one.
constexpr double kSameEquilibrium = 1e-6;
// A compartment below this share of the population is taken to have died out.
constexpr double kExtinct = 1e-17;
// Rates and eigenvalues below this share of the largest are rounding.
constexpr double kSingular = 1e-12;
// The system is nearly linear if one iteration leaves at most this share of the distance.
constexpr double kContraction = 0.1;
// The Jacobian is balanced by the amounts, each taken as at least this share of the population.
constexpr double kLeastBalancingShare = 1e-6;

// Derived: a conserved total's eigenvalue -k is stable in discrete time too if 0 < k < 2.
constexpr double kLargestDeflation = 0.5;

// The largest relative difference.
double relative_distance(const VectorXd& a, const VectorXd& b) {
  return ((a - b).array().abs() / (a.cwiseAbs().cwiseMax(b.cwiseAbs()).array() + 1e-300))
      .maxCoeff();
}

}  // namespace

// It solves f(x) - k X W W' (x - x0) = 0, where the columns of W give the conserved totals and X is
// the diagonal matrix of x. The second term vanishes at a root, and moves each total's zero
// eigenvalue to about -k while it leaves the other eigenvalues alone.
class Equilibria::Newton {
 public:
  Newton(const System& system, const Tape& tape)
      : tape_(tape), tangents_(tape), discrete_(system.discrete), values_(tangents_.registers) {
    for (const auto& [place, value] : tangents_.constants) values_[place] = value;
  }

  // A counter has one flow.
  double inflow(const State& state, std::size_t counter) {
    std::ranges::copy(state, values_.begin());
    run(tape_.rate_code);
    return values_[tape_.transfers[tape_.transfer_ends[counter] - 1].rate];
  }

  void select(const Row* registers, std::size_t lane, const State& state,
              std::span<const std::size_t> moving) {
    for (std::size_t place = 0; place < tape_.registers; ++place)
      values_[place] = registers[place][lane];
    std::ranges::copy(state, values_.begin());
    state_ = state;
    moving_.assign(moving.begin(), moving.end());
    origin_ = restricted(state);
    unit_ = origin_.cwiseAbs().sum();
    slopes_.resize(size());
    jacobian_.resize(size(), size());
    totals_.resize(size(), 0);
    if (is_posed() && tape_.recurrent) find_totals();
  }

  bool moves() {
    find_slopes(origin_);
    return (slopes_.array().abs() > 0).any();
  }

  std::optional<State> nearby() {
    VectorXd x = origin_;
    if (!is_posed() || !plain_step(x)) return {};
    const VectorXd first = x;
    if (!converge(x)) return {};
    const Eigen::ArrayXd sizes = x.cwiseMax(origin_).array() + kExtinct * unit_;
    const auto distance = [&](const VectorXd& y) {
      return ((y - x).array().abs() / sizes).maxCoeff();
    };
    if (distance(first) > kContraction * distance(origin_) + kConverged) return {};
    return is_stable(x) ? std::optional(extended(x)) : std::nullopt;
  }

  std::optional<State> reachable() {
    VectorXd x = origin_;
    return is_posed() && search(x) && is_stable(x) ? std::optional(extended(x)) : std::nullopt;
  }

  // A second stable equilibrium shows either itself, or the saddle between the two, which has the
  // same compartments filled.
  std::optional<State> unique(const State& start) {
    if (!is_posed()) return {};
    const VectorXd low = unit_ * (restricted(start) / unit_).array().cube();
    std::vector<VectorXd> stable;
    std::vector<VectorXd> unstable;
    for (VectorXd x : {origin_, VectorXd::Constant(size(), unit_ / size()).eval(), low}) {
      if (!search(x)) continue;
      if (!stable.empty() && relative_distance(x, stable[0]) < kSameEquilibrium) continue;
      (is_stable(x) ? stable : unstable).push_back(x);
    }
    const auto is_saddle = [&](const VectorXd& x) {
      return (x.array() > 0 || stable[0].array() == 0).all();
    };
    if (stable.size() != 1 || std::ranges::any_of(unstable, is_saddle)) return {};
    return extended(stable[0]);
  }

  std::optional<State> drained(double first_step, double rtol) {
    const StiffSystem system{[&](const VectorXd& x) -> const VectorXd& {
                               find_slopes(x);
                               return slopes_;
                             },
                             [&](const VectorXd& x) -> const MatrixXd& {
                               linearise(x);
                               return jacobian_;
                             }};
    const auto limit = is_posed() ? stiff_limit(system, origin_, first_step, rtol) : std::nullopt;
    return limit ? std::optional(extended(*limit)) : std::nullopt;
  }

  double work() const { return work_; }

 private:
  Index size() const { return static_cast<Index>(moving_.size()); }
  bool is_posed() const { return unit_ > 0 && std::isfinite(unit_); }

  VectorXd restricted(const State& state) const {
    VectorXd x(size());
    for (Index i = 0; i < size(); ++i) x[i] = state[moving_[i]];
    return x;
  }

  State extended(const VectorXd& x) const {
    State state = state_;
    for (Index i = 0; i < size(); ++i) state[moving_[i]] = x[i];
    return state;
  }

  void run(const std::vector<Instruction>& code) {
    execute(code, values_.data());
    work_ += 30 * static_cast<double>(code.size() + tape_.transfers.size());
  }

  template <class Value>
  double net_flow(Index i, const Value& value) const {
    const std::size_t compartment = moving_[i];
    double sum = 0;
    for (std::size_t k = compartment == 0 ? 0 : tape_.transfer_ends[compartment - 1];
         k < tape_.transfer_ends[compartment]; ++k)
      sum += value(tape_.transfers[k]);
    return sum;
  }

  void find_slopes(const VectorXd& x) {
    for (Index i = 0; i < size(); ++i) values_[moving_[i]] = x[i];
    run(tape_.rate_code);
    for (Index i = 0; i < size(); ++i)
      slopes_[i] =
          net_flow(i, [&](const Transfer& flow) { return flow.sign * values_[flow.rate]; });
  }

  // Returns whether the slopes and their Jacobian are finite.
  bool linearise(const VectorXd& x) {
    find_slopes(x);
    for (Index j = 0; j < size(); ++j) {
      values_[tangents_.direction + moving_[j]] = 1;
      run(tangents_.code);
      for (Index i = 0; i < size(); ++i)
        jacobian_(i, j) = net_flow(i, [&](const Transfer& flow) {
          return flow.sign * values_[tangents_.places[flow.rate]];
        });
      values_[tangents_.direction + moving_[j]] = 0;
    }
    fastest_rate_ = jacobian_.diagonal().cwiseAbs().maxCoeff();
    for (const auto& total : totals_.colwise()) {
      const double pull =
          std::min(fastest_rate_, kLargestDeflation) / total.cwiseAbs2().dot(x.cwiseAbs());
      const double gap = total.dot(x - origin_);
      slopes_ -= pull * gap * x.cwiseProduct(total);
      for (Index j = 0; j < size(); ++j) {
        // The derivative of x_i times `pull`, which falls as x grows.
        const double dilution = gap * total[j] / total.cwiseAbs2().dot(x.cwiseAbs());
        jacobian_.col(j) -= pull * total[j] * (1 - dilution) * x.cwiseProduct(total);
      }
      jacobian_.diagonal() -= pull * gap * total;
    }
    work_ += 3000 + 10 * std::pow(static_cast<double>(size()), 3);
    return slopes_.allFinite() && jacobian_.allFinite();
  }

  // A total is conserved if its slope vanishes at scattered states, which also finds totals that
  // births keep up by balancing deaths.
  void find_totals() {
    MatrixXd samples(size() + 4, size());
    VectorXd turnover = VectorXd::Constant(size(), 1e-300);
    VectorXd x(size());
    for (Index k = 0, count = 0; k < samples.rows(); ++k) {
      for (double& amount : x) {
        const double phase = std::pow(static_cast<double>(++count), 2) * std::numbers::phi;
        amount = unit_ / size() * (0.01 + phase - std::floor(phase));
      }
      find_slopes(x);
      samples.row(k) = slopes_;
      for (Index i = 0; i < size(); ++i)
        turnover[i] +=
            net_flow(i, [&](const Transfer& flow) { return std::abs(values_[flow.rate]); });
    }
    if (!samples.allFinite()) return;
    Eigen::FullPivLU<MatrixXd> factors(samples * turnover.cwiseInverse().asDiagonal());
    if (factors.setThreshold(kSingular).dimensionOfKernel() == 0) return;
    totals_ = factors.kernel();
    for (auto total : totals_.colwise()) {
      for (Index i = 0; i < size(); ++i)
        total[i] = std::abs(total[i]) < kConverged ? 0 : total[i] / turnover[i];
      total /= total.cwiseAbs().maxCoeff();
    }
  }

  bool plain_step(VectorXd& x) {
    if (!linearise(x)) return false;
    x -= factors_.compute(jacobian_).solve(slopes_);
    return x.allFinite();
  }

  bool converge(VectorXd& x) {
    for (int iteration = 0; iteration < kMostPlainIterations; ++iteration) {
      const VectorXd before = x;
      if (!plain_step(x)) return false;
      const auto is_still = (x - before).array().abs() <= kConverged * x.array() + kExtinct * unit_;
      if (!is_still.all()) continue;
      x = (x.array().abs() <= kExtinct * unit_).select(0, x);
      return x.minCoeff() >= 0;
    }
    return false;
  }

  // Damped Newton's method on the per-capita growth rates f_i(x) / x_i, in log x. Dividing by x_i
  // removes the disease-free root, so the search ends there only if the infected die out.
  // Compartments that die out are then held at zero.
  bool search(VectorXd& x) {
    x = x.cwiseMax(kLeastStartingShare * unit_);
    VectorXd change(size());
    for (int iteration = 0; iteration < kMostIterations; ++iteration) {
      if (!linearise(x)) return false;
      for (Index i = 0; i < size(); ++i) {
        const double inverse = x[i] > 0 ? 1 / x[i] : 0;
        slopes_[i] *= inverse;
        jacobian_.row(i).array() *= inverse * x.transpose().array();
        // The shift keeps the matrix regular where growth per head is the same at any amount.
        jacobian_(i, i) -= slopes_[i] + kSingular * fastest_rate_;
      }
      change = factors_.compute(jacobian_).solve(slopes_);
      const double length = change.cwiseAbs().maxCoeff();
      if (!change.allFinite()) return false;
      x.array() *= (-std::min(1.0, kLongestLogStep / length) * change.array()).exp();
      x = (x.array() > kExtinct * unit_).select(x, 0);
      if (length < kHandoverLogStep) return converge(x);
    }
    return false;
  }

  bool is_stable(const VectorXd& x) {
    if (!linearise(x)) return false;
    for (const EventFunction& event : tape_.events) {
      if (event.kind == EventFunction::Kind::discontinuity &&
          level_of(event.jump, values_[event.value()], values_.data(), 1) != values_[event.held()])
        return false;
    }
    work_ += 1e4 + 300 * std::pow(static_cast<double>(size()), 3);
    // Scaling by the amounts leaves the eigenvalues as they are, and makes them independent of
    // units.
    const VectorXd sizes = x.cwiseMax(kLeastBalancingShare * unit_);
    const Eigen::EigenSolver<MatrixXd> solver(
        MatrixXd(sizes.cwiseInverse().asDiagonal() * jacobian_ * sizes.asDiagonal()), false);
    return solver.info() == Eigen::Success &&
           std::ranges::all_of(solver.eigenvalues(), [&](const std::complex<double>& rate) {
             // In discrete time, this is (|1 + rate|^2 - 1) / 2.
             return rate.real() + (discrete_ ? std::norm(rate) / 2 : 0) <
                    -kSingular * fastest_rate_;
           });
  }

  const Tape& tape_;
  Tangents tangents_;
  bool discrete_;
  std::vector<double> values_;
  State state_;
  std::vector<std::size_t> moving_;
  VectorXd origin_;
  double unit_ = 0;
  MatrixXd totals_;
  VectorXd slopes_;
  MatrixXd jacobian_;
  double fastest_rate_ = 0;
  Eigen::PartialPivLU<MatrixXd> factors_;
  double work_ = 0;
};

Equilibria::Equilibria(const System& system, const Tape& tape)
    : newton_(std::make_unique<Newton>(system, tape)) {}

Equilibria::~Equilibria() = default;

double Equilibria::inflow(const State& state, std::size_t counter) {
  return newton_->inflow(state, counter);
}

void Equilibria::select(const Row* registers, std::size_t lane, const State& state,
                        std::span<const std::size_t> moving) {
  newton_->select(registers, lane, state, moving);
}

bool Equilibria::moves() { return newton_->moves(); }
std::optional<State> Equilibria::nearby() { return newton_->nearby(); }
std::optional<State> Equilibria::reachable() { return newton_->reachable(); }
std::optional<State> Equilibria::unique(const State& start) { return newton_->unique(start); }
std::optional<State> Equilibria::drained(double first_step, double rtol) {
  return newton_->drained(first_step, rtol);
}
double Equilibria::work() const { return newton_->work(); }

}  // namespace epiuq::compartments
