cmake_minimum_required(VERSION 3.16)
project(circles LANGUAGES CXX)

find_package(malm 0.1 REQUIRED)
add_executable(circles circles.cpp)
target_compile_features(circles PRIVATE cxx_std_17)
target_link_libraries(circles PRIVATE malm::malm)
