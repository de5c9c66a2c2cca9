// A crawler that watches a list of URLs on a budget: recrawl says what to fetch, and libcurl fetches it.

#include "fetch.hpp"

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <iostream>

using namespace std::chrono_literals;
using recrawl::Clock;
using recrawl::Seconds;
using recrawl::Time;

namespace {

constexpr std::size_t most_in_flight = 64;
volatile std::sig_atomic_t interrupted = 0;

// Resumes a saved engine or makes one, and fits it to the options and the list as they are now.
recrawl::Engine open_engine(const Options &options, Pages &pages) {
    recrawl_settings settings = recrawl::settings(options.budget);
    settings.host_gap = options.host_gap;
    settings.host_backoff = options.host_backoff;
    settings.min_interval = options.min_interval;
    settings.lease = 2 * options.timeout + 10;
    // Room for the loop to wake a little late, and no more.
    settings.burst = 2 + options.budget / 100;
    const Time now = Clock::now();
    const bool resume = !options.state.empty() && std::filesystem::exists(options.state);
    recrawl::Engine engine = resume ? recrawl::Engine::restore(options.state) : recrawl::Engine(settings, now);
    if (resume) load_validators(options.state + ".validators", pages);

    for (const recrawl::SourceId source : engine.sources()) {
        if (!pages.count(engine.explain(source, now).key)) engine.remove(source);
    }
    for (const auto &[key, page] : pages) {
        if (const auto source = engine.find(key)) {
            engine.set_importance(*source, page.importance, now);
        } else {
            engine.add(recrawl::source(key, page.importance, page.host), now);
        }
    }
    engine.reconfigure(settings, now);
    engine.set_refresher(true);
    return engine;
}

void save(const recrawl::Engine &engine, const Options &options, const Pages &pages) {
    if (options.state.empty()) return;
    save_validators(options.state + ".validators", pages);
    engine.save(options.state);
}

void crawl(recrawl::Engine &engine, const Options &options, Pages &pages) {
    const std::unique_ptr<CURLM, CURLMcode (*)(CURLM *)> multi(curl_multi_init(), curl_multi_cleanup);
    std::unordered_map<CURL *, std::unique_ptr<Fetch>> fetches;
    std::vector<recrawl::Lease> leases;
    const Time stop_at = Clock::now() + Seconds(options.duration);
    // Saving first shows at once if the file cannot be written.
    Time save_at = Clock::now();
    while (!interrupted && Clock::now() < stop_at) {
        if (Clock::now() >= save_at) {
            save(engine, options, pages);
            save_at = Clock::now() + 1min;
        }
        const Time next_at = engine.next(Clock::now(), most_in_flight - fetches.size(), leases);
        for (recrawl::Lease &lease : leases) {
            Page &page = pages.at(lease.key());
            auto fetch = std::make_unique<Fetch>(multi.get(), std::move(lease), page, options);
            fetches.emplace(fetch->handle(), std::move(fetch));
        }
        leases.clear();

        int count = 0;
        const std::size_t before = fetches.size();
        if (const CURLMcode code = curl_multi_perform(multi.get(), &count)) throw std::runtime_error(curl_multi_strerror(code));
        while (const CURLMsg *done = curl_multi_info_read(multi.get(), &count)) {
            const auto fetch = fetches.find(done->easy_handle);
            fetch->second->finish(done->data.result, Clock::now());
            fetches.erase(fetch);
        }
        // A report may have brought a crawl forward, and so may the refresher.
        if (fetches.size() < before) continue;
        const Seconds wait = fetches.size() < most_in_flight ? Seconds(next_at - Clock::now()) : Seconds(1);
        curl_multi_poll(multi.get(), nullptr, 0, static_cast<int>(std::ceil(1000 * std::clamp(wait.count(), 0.0, 0.2))), nullptr);
    }
}

} // namespace

int main(int count, char **words) {
    if (curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) return 1;
    for (const int signal : {SIGINT, SIGTERM, SIGPIPE}) std::signal(signal, [](int) { interrupted = 1; });
    int status = 0;
    try {
        const Options options = parse_options(count, words);
        if (options.help) {
            std::cout << usage;
        } else {
            Pages pages = read_pages(options.urls);
            recrawl::Engine engine = open_engine(options, pages);
            crawl(engine, options, pages);
            save(engine, options, pages);
            const recrawl_stats stats = engine.stats();
            std::cerr << stats.crawls << " fetches so far, of which " << stats.changed << " found a change\n";
        }
    } catch (const std::invalid_argument &error) {
        std::cerr << "error: " << error.what() << "\n\n" << usage;
        status = 2;
    } catch (const std::exception &error) {
        std::cerr << "error: " << error.what() << '\n';
        status = 1;
    }
    curl_global_cleanup();
    return status;
}
