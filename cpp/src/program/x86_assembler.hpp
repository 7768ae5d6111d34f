// Encodes a few single-precision vector instructions of x86-64, with the VEX prefix for AVX2 or the
// EVEX prefix for AVX-512.
#pragma once

#include <cstdint>
#include <vector>

#include "runtime/simd.hpp"

namespace epiuq::compartments {

class X86Assembler {
 public:
  // The opcodes. The last two are vfmadd231ps and vfnmadd231ps, which add to their result.
  enum class Opcode : std::uint8_t {
    load = 0x28,
    store = 0x29,
    exclusive_or = 0x57,
    add = 0x58,
    multiply = 0x59,
    subtract = 0x5C,
    divide = 0x5E,
    add_product = 0xB8,
    subtract_product = 0xBC,
  };
  // A vector register, or an offset from one of a loop's three arguments: rdi, rsi and rdx.
  enum class Base : std::uint8_t { none = 0, rows = 7, constants = 6, scratch = 2 };
  struct Operand {
    Base base;
    std::uint32_t number;
  };

  explicit X86Assembler(InstructionSet set) : is_wide_(set == InstructionSet::avx512) {}

  std::uint32_t registers() const { return is_wide_ ? 32 : 16; }
  std::uint32_t vector_bytes() const { return is_wide_ ? 64 : 32; }
  // AVX-512 broadcasts a constant as it reads it, whereas AVX2 needs a copy for each lane.
  std::uint32_t constant_copies() const { return is_wide_ ? 1 : 8; }
  const std::vector<std::uint8_t>& bytes() const { return bytes_; }

  // A function that runs its body on each vector of the rows' first `row_bytes`.
  void begin_loop(std::uint32_t row_bytes);
  void end_loop();
  // result = first (op) second. A load or a store has no first operand, and takes 0 for it.
  void emit(Opcode opcode, std::uint32_t result, std::uint32_t first, Operand second);

 private:
  void put(std::initializer_list<std::uint32_t> bytes);
  void put_word(std::uint32_t word);

  bool is_wide_;
  std::vector<std::uint8_t> bytes_;
  std::size_t loop_start_ = 0;
};

}  // namespace epiuq::compartments
