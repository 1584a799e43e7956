# A project of its own, which test_differential.py builds. `make lint` covers the same source.
cmake_minimum_required(VERSION 3.22)
project(handoff_replay LANGUAGES CXX)

set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
add_subdirectory(../.. handoff)

foreach(target replay replay_faults)
  add_executable(${target} replay.cpp)
  target_include_directories(${target} PRIVATE ../cpp)
  target_compile_definitions(${target} PRIVATE _GLIBCXX_ASSERTIONS)
  target_link_libraries(${target} PRIVATE handoff::handoff)
endforeach()
target_compile_options(replay PRIVATE -Wall -Wextra -Wconversion -Wshadow -Werror)

# HANDOFF_MUTANTS is a copy of framework/ in which each fault can be switched on.
target_include_directories(replay_faults BEFORE PRIVATE ${HANDOFF_MUTANTS})
target_compile_options(replay_faults PRIVATE -w)
