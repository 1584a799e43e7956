# A project of its own, which rig.py builds: a program for each kind of value, and the plugin.
cmake_minimum_required(VERSION 3.22)
project(handoff_large_values LANGUAGES CXX)

set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(OPTIMISE 2 CACHE STRING "The compiler's -O level")
add_subdirectory(../../.. handoff)
add_compile_options(-O${OPTIMISE} -DNDEBUG -Wall -Wextra -Wconversion -Wshadow -Wno-sign-conversion)

foreach(kind IN ITEMS Counts Records Custom)
  string(TOLOWER ${kind} name)
  add_executable(${name} roles.cpp ../main.cpp)
  target_compile_definitions(${name} PRIVATE HANDOFF_BENCH_KIND=${kind})
  target_link_libraries(${name} PRIVATE handoff::net)
endforeach()

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
pybind11_add_module(columns NO_EXTRAS plugin.cpp)
target_include_directories(columns PRIVATE ../../../python/include)
target_link_libraries(columns PRIVATE handoff::handoff)
