cmake_minimum_required(VERSION 3.16)
project(recrawl_crawler CXX)

find_package(recrawl 0.1 REQUIRED)
# 7.84 brought curl_easy_header.
find_package(CURL 7.84 REQUIRED)

add_executable(crawler main.cpp fetch.cpp options.cpp pages.cpp)
target_compile_features(crawler PRIVATE cxx_std_17)
target_compile_options(crawler PRIVATE -Wall -Wextra -Wpedantic)
target_link_libraries(crawler PRIVATE recrawl::recrawl CURL::libcurl)
