cmake_minimum_required(VERSION 3.16)
project(circles LANGUAGES C)

find_package(malm 0.1 REQUIRED)
add_executable(circles circles.c)
target_link_libraries(circles PRIVATE malm::malm)
