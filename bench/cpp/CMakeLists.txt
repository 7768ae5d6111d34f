find_package(benchmark CONFIG REQUIRED)

add_executable(epiuq_benchmarks kernels.cpp)
target_link_libraries(epiuq_benchmarks PRIVATE epiuq::core epiuq_build_settings benchmark::benchmark)
