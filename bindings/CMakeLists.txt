# Builds the C library with cargo, and installs it with the headers for C and C++, a CMake package and a pkg-config file.
cmake_minimum_required(VERSION 3.18)
project(nearbox VERSION 0.1.0 LANGUAGES C)
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

if(NOT UNIX)
    message(FATAL_ERROR "This needs Linux or macOS. Elsewhere, run `cargo build --release -p nearbox-c` and link its library.")
endif()

option(NEARBOX_SYNC "Include the client for sync, which the Go and Java packages need" ON)
set(NEARBOX_BUILT "" CACHE PATH "A folder in which cargo has built the libraries already, such as target/release")

set(shared_library libnearbox${CMAKE_SHARED_LIBRARY_SUFFIX})
if(NEARBOX_BUILT)
    set(built ${NEARBOX_BUILT})
else()
    find_program(CARGO cargo REQUIRED)
    set(built ${PROJECT_BINARY_DIR}/cargo/release)
    # Inlining across crates takes time off each result's way out, and makes the libraries smaller.
    add_custom_target(nearbox_cargo ALL
        COMMAND ${CARGO} build --release --locked --package nearbox-c --target-dir ${PROJECT_BINARY_DIR}/cargo
                --config profile.release.lto=true
                $<$<NOT:$<BOOL:${NEARBOX_SYNC}>>:--no-default-features>
        WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
        COMMAND_EXPAND_LISTS USES_TERMINAL VERBATIM)
endif()

# What Rust's standard library and the search for trusted certificates need from the system.
if(APPLE)
    set(system_libraries "-framework Security" "-framework CoreFoundation" -liconv -lm)
else()
    set(system_libraries -lpthread -ldl -lm)
endif()
list(JOIN system_libraries " " system_flags)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/nearbox)
configure_package_config_file(cmake/nearbox-config.cmake.in nearbox-config.cmake
    INSTALL_DESTINATION ${package_folder} PATH_VARS CMAKE_INSTALL_LIBDIR CMAKE_INSTALL_INCLUDEDIR)
write_basic_package_version_file(nearbox-config-version.cmake COMPATIBILITY AnyNewerVersion)
# The file finds the headers from its own place, so that the installed tree can be moved.
file(RELATIVE_PATH headers_from_libraries ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(cmake/nearbox.pc.in nearbox.pc @ONLY)

install(DIRECTORY c/include/ cpp/include/ TYPE INCLUDE)
install(FILES ${built}/libnearbox.a TYPE LIB)
install(PROGRAMS ${built}/${shared_library} TYPE LIB)
install(FILES ${PROJECT_BINARY_DIR}/nearbox-config.cmake ${PROJECT_BINARY_DIR}/nearbox-config-version.cmake
    DESTINATION ${package_folder})
install(FILES ${PROJECT_BINARY_DIR}/nearbox.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
install(FILES ../LICENSE-APACHE ../LICENSE-MIT TYPE DOC)
