// Memory that holds generated machine code. It is never writable and executable at once.
#pragma once

#include <cstdint>
#include <memory>
#include <span>

namespace epiuq {

// Whether generated code may follow the System V calling convention of x86-64.
#if defined(__x86_64__) && !defined(_WIN32) && !defined(__CYGWIN__)
inline constexpr bool kRunsGeneratedCode = true;
#else
inline constexpr bool kRunsGeneratedCode = false;
#endif

// A copy that starts on a page. It is null if the system forbids such memory.
std::shared_ptr<std::uint8_t> executable_copy(std::span<const std::uint8_t> bytes);

}  // namespace epiuq
