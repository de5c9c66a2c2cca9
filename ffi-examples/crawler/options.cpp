#include "options.hpp"

#include <cstdlib>
#include <map>
#include <stdexcept>

const char *const usage = R"(usage: crawler URLS --budget RATE [options]

Watches the pages in the file URLS (one a line, optionally followed by an importance),
and prints each change. It does not read robots.txt: list only pages that you may fetch.

  --budget RATE            fetches to spend, such as 200/day, 30/min or 5/s
  --state FOLDER           the store, which keeps the URLs and what is learned (default crawl-state)
  --host-gap DURATION      the least time between two fetches from one host (default 1s)
  --host-backoff DURATION  how long a host is first left alone after errors (default 30s)
  --min-interval DURATION  the least time between two fetches of one page (default 0s)
  --timeout DURATION       the longest that one fetch may take (default 30s)
  --for DURATION           stop after this long
  --agent TEXT             the User-Agent header
)";

namespace {

// Reads "90s" as 90, or with `rate`, "30/min" as 0.5.
double quantity(const std::string &option, const std::string &text, bool rate) {
    static const std::map<std::string, double> units = {{"ms", 1e-3}, {"s", 1},     {"m", 60},     {"min", 60},
                                                        {"h", 3600},  {"d", 86400}, {"day", 86400}};
    char *rest = nullptr;
    const double number = std::strtod(text.c_str(), &rest);
    const bool slash = *rest == '/';
    const auto unit = units.find(rest + slash);
    if (rest == text.c_str() || !(number >= 0 && number < 1e9) || slash != rate || unit == units.end()) {
        throw std::invalid_argument(option + " takes " + (rate ? "a rate such as 200/day" : "a duration such as 90s"));
    }
    return rate ? number / unit->second : number * unit->second;
}

} // namespace

Options parse_options(int count, char **words) {
    Options options;
    const std::map<std::string, std::string *> texts = {{"--state", &options.state}, {"--agent", &options.agent}};
    const std::map<std::string, double *> numbers = {{"--budget", &options.budget},
                                                     {"--host-gap", &options.host_gap},
                                                     {"--host-backoff", &options.host_backoff},
                                                     {"--min-interval", &options.min_interval},
                                                     {"--timeout", &options.timeout},
                                                     {"--for", &options.duration}};
    for (int at = 1; at < count; ++at) {
        const std::string word = words[at];
        if (word == "--help" || word == "-h") {
            options.help = true;
            return options;
        } else if (word.rfind("--", 0) != 0 && options.urls.empty()) {
            options.urls = word;
        } else if (!texts.count(word) && !numbers.count(word)) {
            throw std::invalid_argument("unexpected argument " + word);
        } else if (++at == count) {
            throw std::invalid_argument(word + " needs a value");
        } else if (texts.count(word)) {
            *texts.at(word) = words[at];
        } else {
            *numbers.at(word) = quantity(word, words[at], word == "--budget");
        }
    }
    if (options.urls.empty() || options.budget <= 0) throw std::invalid_argument("give a file of URLs and a --budget");
    if (options.timeout < 1e-3) throw std::invalid_argument("--timeout must be at least 1ms");
    return options;
}
