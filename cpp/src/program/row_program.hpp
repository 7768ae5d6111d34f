// Straight-line code on rows of single-precision lanes.
//
// With AVX2 or AVX-512, each run of arithmetic is compiled to a loop of machine code, which keeps
// its intermediate values in vector registers. The interpreter runs the other instructions, and all
// of them on other machines. Both round alike.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "program/tape.hpp"

namespace epiuq::compartments {

// Empirical: at this width, decoding an instruction costs little beside running it. See the
// benchmarks.
inline constexpr std::size_t kFloatWidth = 64;
struct alignas(64) FloatRow : std::array<float, kFloatWidth> {};

struct Code {
  const Instruction* begin = nullptr;
  const Instruction* end = nullptr;
};

inline Code code_of(const std::vector<Instruction>& code) {
  return {code.data(), code.data() + code.size()};
}

// Registers may be written many times, but no sum may read its own result.
struct RowCode {
  std::vector<Instruction> instructions;
  std::vector<Product> products;
  // Only these registers are sure to hold what is written to them.
  std::vector<std::uint32_t> results;
  std::uint32_t registers = 0;
};

class RowProgram {
 public:
  using Loop = void (*)(FloatRow* rows, const void* constants, FloatRow* scratch);
  // Instructions for the interpreter, and then a loop if there is one.
  struct Block {
    Code code;
    Loop loop;
  };
  // As plain arrays, for the kernels.
  struct View {
    const Block* begin;
    const Block* end;
    const Product* products;
    const void* constants;
    std::size_t scratch;  // Its first row.
  };

  explicit RowProgram(RowCode code);
  RowProgram(RowProgram&&) = default;

  // The registers, and room after them for values that are spilled.
  std::size_t rows() const { return code_.registers + scratch_rows_; }
  bool is_compiled() const { return memory_ != nullptr; }
  View view() const {
    return {blocks_.data(), blocks_.data() + blocks_.size(), code_.products.data(), memory_.get(),
            code_.registers};
  }

 private:
  RowCode code_;
  std::vector<Block> blocks_;
  std::size_t scratch_rows_ = 0;
  std::shared_ptr<std::uint8_t> memory_;  // The constants, and then the loops.
};

}  // namespace epiuq::compartments
