# The model checker at bounds that are too large for every test run. docs/node.md has the command.
add_executable(handoff_model EXCLUDE_FROM_ALL ${CMAKE_CURRENT_LIST_DIR}/model.cpp
                                              ${CMAKE_CURRENT_LIST_DIR}/parking_search.cpp
                                              ${CMAKE_CURRENT_LIST_DIR}/doubt.cpp
                                              ${CMAKE_CURRENT_LIST_DIR}/erasure_model.cpp
                                              ${CMAKE_CURRENT_LIST_DIR}/erasure_sim.cpp
                                              ${CMAKE_CURRENT_LIST_DIR}/packed_sim.cpp)
target_link_libraries(handoff_model PRIVATE handoff_test_options Catch2::Catch2WithMain)
target_compile_options(handoff_model PRIVATE -O2)
set_target_properties(handoff_model PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
