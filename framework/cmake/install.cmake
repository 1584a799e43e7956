include(CMakePackageConfigHelpers)

if(SKBUILD)
  # A wheel keeps both inside the Python package.
  set(HANDOFF_INSTALL_INCLUDEDIR handoff/include)
  set(HANDOFF_INSTALL_CMAKEDIR handoff/cmake)
else()
  include(GNUInstallDirs)
  set(HANDOFF_INSTALL_INCLUDEDIR ${CMAKE_INSTALL_INCLUDEDIR})
  set(HANDOFF_INSTALL_CMAKEDIR ${CMAKE_INSTALL_DATADIR}/cmake/handoff)
endif()

foreach(layer IN LISTS handoff_layers)
  install(DIRECTORY ${layer}/handoff DESTINATION ${HANDOFF_INSTALL_INCLUDEDIR}
          FILES_MATCHING PATTERN "*.hpp" PATTERN "*.cpp")
endforeach()

target_sources(handoff_laws INTERFACE
               "$<INSTALL_INTERFACE:${HANDOFF_INSTALL_INCLUDEDIR}/handoff/laws/checker.cpp>")
install(TARGETS handoff_laws EXPORT handoffTargets)
install(TARGETS handoff EXPORT handoffTargets INCLUDES DESTINATION ${HANDOFF_INSTALL_INCLUDEDIR})
install(EXPORT handoffTargets NAMESPACE handoff:: DESTINATION ${HANDOFF_INSTALL_CMAKEDIR})

write_basic_package_version_file(handoffConfigVersion.cmake COMPATIBILITY SameMinorVersion
                                 ARCH_INDEPENDENT)
install(FILES framework/cmake/handoffConfig.cmake framework/cmake/dependencies.cmake
              framework/cmake/net.cmake
              ${PROJECT_BINARY_DIR}/handoffConfigVersion.cmake
        DESTINATION ${HANDOFF_INSTALL_CMAKEDIR})
