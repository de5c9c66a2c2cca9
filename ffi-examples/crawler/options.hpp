// The command line.
#pragma once

#include <cmath>
#include <string>

struct Options {
    std::string urls;
    std::string state = "crawl-state";
    std::string agent = "recrawl-crawler/0.2";
    // Crawls per second, and seconds.
    double budget = 0;
    double host_gap = 1;
    double host_backoff = 30;
    double min_interval = 0;
    double timeout = 30;
    double duration = INFINITY;
    bool help = false;
};

extern const char *const usage;

// Throws std::invalid_argument.
Options parse_options(int count, char **words);
