#include "ode/lockstep.hpp"

#include <algorithm>
#include <cmath>

#include "close.hpp"
#include "ode/run_paths.hpp"

namespace epiuq::compartments {
namespace {

constexpr double kLeaving = 0.5;
constexpr double kRtol = 1e-5;
// Not a whole number of batches, or of their halves.
constexpr std::size_t kChainPaths = 77;

// One unit starts in the first compartment. From the time of the second input on, it moves to the
// next at the rate of the first input, and from there it leaves.
std::vector<Term> chain_terms() {
  return {{Op::input, 0},       {Op::input, 1},
          {Op::time},           {Op::subtract, 2, 1},
          {Op::step, 3, 3},     {Op::multiply, 0, 4},
          {Op::state, 0},       {Op::multiply, 5, 6},
          {Op::state, 1},       {Op::constant, 0, 0, kLeaving},
          {Op::multiply, 8, 9}, {Op::constant, 0, 0, 1},
          {Op::constant}};
}
constexpr std::uint32_t kMoving = 7;

Quantity of_chain(Quantity::Kind kind, const OutputProgram& output, std::vector<double> times) {
  const System system{.terms = chain_terms(),
                      .flows = {{0, 1, kMoving}, {1, std::nullopt, 10}},
                      .starts = {11, 12},
                      .population = 11};
  return {kind,
          std::make_shared<const Observable>(std::make_shared<const System>(system),
                                             std::make_shared<const Tape>(system), 2, output),
          std::move(times)};
}

Matrix rates_and_delays() {
  Matrix inputs(2, kChainPaths);
  for (std::size_t path = 0; path < kChainPaths; ++path) {
    const auto k = static_cast<double>(path);
    inputs[0][path] = 0.1 + 0.003 * k;
    inputs[1][path] = 1 + 3 * std::fmod(0.618 * k, 1.0);
  }
  return inputs;
}

double first_amount(double rate, double since) { return std::exp(-rate * std::max(since, 0.0)); }

double second_amount(double rate, double since) {
  return rate / (kLeaving - rate) * (first_amount(rate, since) - first_amount(kLeaving, since));
}

SolverSettings in_lockstep() { return {.rtols = {&kRtol, 1}, .lockstep_rtol = kRtol}; }

// Calls check(rate, delay, values) for each path, as solved in lockstep and as replayed.
template <class Check>
void check_paths(const Quantity& quantity, const Check& check) {
  const Matrix inputs = rates_and_delays();
  Recording recording{.most_bytes = 1U << 24U};
  const Outcomes solved = run_paths(quantity, inputs, in_lockstep(), &recording);
  REQUIRE(recording.lockstep.batches.size() == 2);
  const Outcomes replayed = replay_paths(quantity, inputs, recording);
  for (std::size_t path = 0; path < kChainPaths; ++path) {
    check(inputs[0][path], inputs[1][path], solved[path]);
    CHECK(std::ranges::equal(solved[path], replayed[path]));
  }
}

TEST_CASE("amounts in lockstep follow each path's own switch") {
  const std::vector<double> times{0, 0.5, 1.5, 2, 2.5, 3, 3.5, 4, 7, 11, 30};
  check_paths(
      of_chain(Quantity::Kind::trajectory, OutputProgram::of_compartment(1), times),
      [&](double rate, double delay, std::span<const double> values) {
        for (std::size_t k = 0; k < times.size(); ++k)
          CHECK(values[k] ==
                doctest::Approx(second_amount(rate, times[k] - delay)).epsilon(2e-4).scale(1e-9));
      });
}

TEST_CASE("late counts in lockstep keep their digits") {
  OutputProgram counts{.terms = chain_terms(), .roots = {13}};
  counts.terms.push_back({Op::integral, kMoving, kMoving, 2});
  const std::vector<double> times{1, 3, 4.5, 5, 20, 90};
  check_paths(of_chain(Quantity::Kind::trajectory, counts, times),
              [&](double rate, double delay, std::span<const double> values) {
                for (std::size_t k = 0; k < times.size(); ++k) {
                  const double since = times[k] - delay;
                  const double count = first_amount(rate, since - 2) - first_amount(rate, since);
                  CHECK(values[k] == doctest::Approx(count).epsilon(2e-4).scale(1e-20));
                }
              });
}

TEST_CASE("peaks and waits in lockstep") {
  const auto top = [](double rate) { return std::log(kLeaving / rate) / (kLeaving - rate); };
  const OutputProgram second = OutputProgram::of_compartment(1);
  check_paths(of_chain(Quantity::Kind::peak_height, second, {20}),
              [&](double rate, double, std::span<const double> values) {
                CHECK(values[0] == close_to(second_amount(rate, top(rate)), 1e-4));
              });
  check_paths(of_chain(Quantity::Kind::peak_time, second, {20}),
              [&](double rate, double delay, std::span<const double> values) {
                CHECK(values[0] == close_to(delay + top(rate), 1e-4));
              });
  Quantity halving = of_chain(Quantity::Kind::passage, OutputProgram::of_compartment(0), {20});
  halving.level = 0.5;
  halving.rising = false;
  check_paths(halving, [&](double rate, double delay, std::span<const double> values) {
    CHECK(values[0] == close_to(delay + std::log(2.0) / rate, 1e-4));
  });
}

// One unit leaves at the rate of the first input times 1 + cos(t). It passes through the second
// compartment so fast that the steps stay short.
Quantity of_waves(const std::vector<Term>& terms, const OutputProgram& output,
                  std::vector<double> times) {
  const System system{.terms = terms,
                      .flows = {{0, 1, 7}, {1, std::nullopt, 10}},
                      .starts = {3, 11},
                      .population = 3};
  return {Quantity::Kind::trajectory,
          std::make_shared<const Observable>(std::make_shared<const System>(system),
                                             std::make_shared<const Tape>(system), 2, output),
          std::move(times)};
}

TEST_CASE("curves that lose most of their knots keep their accuracy") {
  const std::vector<Term> terms{{Op::input, 0},       {Op::time},
                                {Op::cos, 1, 1},      {Op::constant, 0, 0, 1},
                                {Op::add, 2, 3},      {Op::multiply, 0, 4},
                                {Op::state, 0},       {Op::multiply, 5, 6},
                                {Op::state, 1},       {Op::constant, 0, 0, 400},
                                {Op::multiply, 8, 9}, {Op::constant}};
  std::vector<double> times(40);
  for (std::size_t k = 0; k < times.size(); ++k) times[k] = 1 + 0.047 * static_cast<double>(k);
  const auto left = [](double rate, double t) { return std::exp(-rate * (t + std::sin(t))); };
  // The counted rate reads the fast compartment, which is then solved too.
  OutputProgram outputs{.terms = terms, .roots = {6, 12, 13}};
  outputs.terms.insert(outputs.terms.end(), {{Op::integral, 7, 7, 0.5}, {Op::integral, 10, 10, 9}});
  const Quantity quantity = of_waves(terms, outputs, times);
  const Matrix inputs = rates_and_delays();
  SolverSettings settings = in_lockstep();
  const auto knots = [&] {
    Recording recording{.most_bytes = 1U << 24U};
    const Outcomes found = run_paths(quantity, inputs, settings, &recording);
    for (std::size_t path = 0; path < kChainPaths; ++path) {
      const double rate = inputs[0][path];
      for (std::size_t k = 0; k < times.size(); ++k) {
        CHECK(found[3 * path][k] == close_to(left(rate, times[k]), 1e-4));
        CHECK(found[3 * path + 1][k] ==
              close_to(left(rate, times[k] - 0.5) - left(rate, times[k]), 2e-4));
      }
    }
    return recording.lockstep.batches.at(0).knots.size();
  };
  const std::size_t all = knots();
  settings.knot_rtol = 5e-5;
  CHECK(knots() < all / 3);
}

TEST_CASE("an amount too small for single precision is left to the other solver") {
  const Quantity late =
      of_chain(Quantity::Kind::trajectory, OutputProgram::of_compartment(0), {400});
  const Matrix inputs = rates_and_delays();
  CHECK(!solve_in_lockstep(late, inputs, in_lockstep()));
  const std::size_t last = kChainPaths - 1;
  CHECK(run_paths(late, inputs, in_lockstep())[last][0] ==
        close_to(first_amount(inputs[0][last], 400 - inputs[1][last]), 1e-3));
}

TEST_CASE("a path that goes below zero is not ordinary, though no curve reads it") {
  Matrix inputs = rates_and_delays();
  const Quantity first =
      of_chain(Quantity::Kind::trajectory, OutputProgram::of_compartment(0), {10});
  CHECK(are_ordinary_paths(first, inputs, in_lockstep()));
  inputs[0][70] = -0.01;
  CHECK(solve_in_lockstep(first, inputs, in_lockstep()));
  CHECK(!are_ordinary_paths(first, inputs, in_lockstep()));
}

}  // namespace
}  // namespace epiuq::compartments
