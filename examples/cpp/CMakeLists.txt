cmake_minimum_required(VERSION 3.21)
project(outbreak LANGUAGES CXX)

find_package(epiuq CONFIG REQUIRED)
add_executable(outbreak outbreak.cpp)
target_link_libraries(outbreak PRIVATE epiuq::core)
