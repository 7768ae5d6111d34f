// One question for each engine. It fails if any answer has missed its tolerance.
#include <epiuq/epiuq.hpp>
#include <exception>
#include <iostream>

namespace {

bool show(const char* name, const epiuq::Estimate& estimate) {
  std::cout << name << ": " << estimate.value << " +- " << estimate.error << '\n';
  return estimate.accurate;
}

bool run() {
  const epiuq::Sis sis{.I0 = {"beta", {10, 90}}, .beta = {"gamma", {25}, 0, 0.02}, .gamma = 0.2};
  const epiuq::StochasticSis noisy{.I0 = 0.05, .beta = 1.7, .sigma = 0.5, .gamma = 1};

  epiuq::Compartmental sir;
  const auto S = sir.compartment(760);
  const auto I = sir.compartment(3);
  const auto R = sir.compartment(0);
  sir.flow(S, I, sir.input({"uniform", {}, 1.5, 0.4}) * S * I / sir.population());
  sir.flow(I, R, 0.45 * I);
  std::cout << "SIR, mean of I(5) by chaos: " << sir.chaos(I, {5}, 6).mean[0] << '\n';

  return show("SIR, mean of I(5)", sir.law(I, {5}).mean()[0]) &&
         show("SIS, chance that I(30) > 0.5", sis.infected({30}).sf({0.5})[0]) &&
         show("Stochastic SIS, median of I(5)", noisy.infected({5}).ppf({0.5})[0]);
}

}  // namespace

int main() {
  try {
    return run() ? 0 : 1;
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
