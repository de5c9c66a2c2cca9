//! Any bytes as a sitemap, a page, a feed and a URL.
#![no_main]

use recrawl::UrlKeys;
use recrawl::frontier::{MAX_URL, Sitemap, digest, normalize};

const FRAMES: [(&str, &str); 8] = [
    ("", ""),
    ("http://a.example/", ""),
    ("<urlset><url><loc>http://a.example/", "</loc></url></urlset>"),
    (
        "<urlset><url><loc>http://a/</loc><priority>0.5</priority><changefreq>daily</changefreq><lastmod>20",
        "</lastmod></url></urlset>",
    ),
    ("<sitemapindex><sitemap>", "</sitemap></sitemapindex>"),
    ("<rss><channel><item><link>http://a/</link><pubDate>", "</pubDate></item></channel></rss>"),
    ("<feed><entry><link href='", "'/></entry></feed>"),
    ("<html><a href=x>", "</script>"),
];

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&frame, rest)) = data.split_first() else { return };
    let (before, after) = FRAMES[usize::from(frame) % FRAMES.len()];
    let bytes = [before.as_bytes(), rest, after.as_bytes()].concat();
    for entry in Sitemap::read(&bytes[..]).iter().flat_map(|it| it.pages.iter().chain(&it.children))
    {
        assert!(
            entry.url.len() <= MAX_URL && entry.url.bytes().all(|byte| byte.is_ascii_graphic())
        );
        assert!(
            entry.importance().is_none_or(|it| (0.1..=2.0).contains(&it))
                && entry.modified.is_none_or(f64::is_finite)
        );
        // A URL that is handed out must be found again when it is reported.
        assert_eq!(normalize(&entry.url).unwrap(), entry.url);
        assert!(UrlKeys::of(&entry.url).is_some());
    }
    digest(&bytes, None);
    // Noise before a page, or before a well-formed feed's entries, is no change.
    if let Ok(text) = std::str::from_utf8(&bytes) {
        let page = |noise: &str| {
            digest(format!("<html><script>{noise}</script><!--{noise}-->{text}").as_bytes(), None)
        };
        assert_eq!(page("1"), page("22"));
        let text = text.replace('<', "&lt;");
        let feed = |noise: &str| {
            digest(
                format!("<rss><channel><a>{noise}</a><item>{text}</item></channel></rss>")
                    .as_bytes(),
                None,
            )
        };
        assert_eq!(feed("1"), feed("22"));
    }
});
