#include "program/row_program.hpp"

#include <algorithm>
#include <cmath>
#include <random>

#include "close.hpp"
#include "ode/lockstep_state.hpp"
#include "runtime/executable.hpp"

namespace epiuq::compartments {
namespace {

// Registers are written again and again, and far more are live than any processor holds.
RowCode random_code(std::mt19937& random, std::uint32_t registers) {
  constexpr std::array kOps{Op::sum, Op::sum,      Op::sum,      Op::sum,   Op::sum,
                            Op::add, Op::subtract, Op::multiply, Op::divide};
  constexpr std::array kFactors{1.0, -1.0, 0.3, -0.7};
  const auto below = [&](std::size_t bound) {
    return static_cast<std::uint32_t>(random() % bound);
  };
  RowCode code{.instructions = {}, .products = {}, .results = {}, .registers = registers};
  for (std::uint32_t k = 0; k < 3 * registers; ++k) {
    const Op op = below(40) == 0 ? Op::tanh : kOps[below(kOps.size())];
    Instruction at{op, below(registers), below(registers), below(registers)};
    if (op == Op::sum) {
      at = {op, at.result, static_cast<std::uint32_t>(code.products.size()), 0, below(5)};
      const auto other = [&] { return (at.result + 1 + below(registers - 1)) % registers; };
      for (std::uint32_t term = 0; term < at.size; ++term)
        code.products.push_back(
            {kFactors[below(4)], other(), below(2) == 0 ? Product::kAlone : other()});
    }
    // Dividing by a register that nothing writes keeps the numbers finite.
    if (op == Op::divide) at.second = registers;
    code.instructions.push_back(at);
  }
  for (std::uint32_t place = 0; place < registers; ++place)
    if (below(3) == 0) code.results.push_back(place);
  ++code.registers;
  return code;
}

std::vector<FloatRow> after(const RowProgram::View& program, std::vector<FloatRow> rows) {
  dispatch([&]<InstructionSet Set> { row_program_kernel<Set>(program, rows.data()); });
  return rows;
}

TEST_CASE("machine code gives the interpreter's digits") {
  std::mt19937 random(1);  // NOLINT(bugprone-random-generator-seed)
  std::size_t compared = 0;
  for (std::uint32_t registers = 2; registers < 200; registers += 3) {
    const RowCode code = random_code(random, registers);
    const RowProgram program(code);
    REQUIRE(program.is_compiled() ==
            (kRunsGeneratedCode && instruction_set() != InstructionSet::baseline));
    std::vector<FloatRow> rows(program.rows());
    for (FloatRow& row : rows)
      for (float& value : row) value = 0.1F + 1e-4F * static_cast<float>(random() % 8000);
    const RowProgram::Block whole{code_of(code.instructions), nullptr};
    const auto wanted = after({&whole, &whole + 1, code.products.data(), nullptr, 0}, rows);
    const auto found = after(program.view(), rows);
    for (const std::uint32_t place : code.results) {
      if (!std::ranges::all_of(wanted[place], [](float x) { return std::isfinite(x); })) continue;
      CHECK(std::ranges::equal(found[place], wanted[place]));
      ++compared;
    }
  }
  CHECK(compared > 2000);
}

}  // namespace
}  // namespace epiuq::compartments
