// The part of a tape's fused rates that some compartments depend on (program slicing; Weiser 1984).
#pragma once

#include <span>
#include <vector>

#include "program/tape.hpp"

namespace epiuq::compartments {

// Calls `visit` with each register that a fused instruction reads.
template <class Visit>
void for_operands(const FusedRates& rates, const Instruction& at, const Visit& visit) {
  if (at.op != Op::sum) {
    visit(at.first);
    visit(at.second);
    return;
  }
  for (const Product& product : std::span(rates.products).subspan(at.first, at.size)) {
    visit(product.first);
    if (product.second != Product::kAlone) visit(product.second);
  }
}

struct RateSlice {
  // The event functions are kept too.
  RateSlice(const Tape& tape, std::span<const std::uint32_t> wanted);

  std::vector<Instruction> code;
  // Those that a rate reads come first. Each kind ascends, so counters come last.
  std::vector<std::uint32_t> compartments;
  std::size_t driving = 0;
  // The registers that it reads and does not write, but for the state and the time.
  std::vector<std::uint32_t> operands;
};

}  // namespace epiuq::compartments
