# The programs in C and C++. `bindings/build` copies this file and their sources out of the checkout, so that they see only the
# installed package, as any other project would.
cmake_minimum_required(VERSION 3.18)
project(nearbox_programs LANGUAGES C CXX)

set(CMAKE_C_STANDARD 11)
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
add_compile_options(-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror)
include_directories(c/tests)
find_package(nearbox 0.1 REQUIRED)
find_package(Threads REQUIRED)

function(add_program language folder name library)
    add_executable(${language}_${name} ${language}/${folder}/${name}.${language})
    target_link_libraries(${language}_${name} PRIVATE ${library} Threads::Threads)
endfunction()

foreach(language c cpp)
    add_program(${language} examples tasks nearbox::static)
    add_program(${language} tests page nearbox::shared)
    add_program(${language} tests behaviour nearbox::shared)
    add_program(${language} tests every_type nearbox::shared)
    add_program(${language} tests benchmark nearbox::shared)
endforeach()
add_program(c tests misuse nearbox::shared)
