//! The header at the start of a chunk that an arena has carved into pages.

use super::size_class::SizeClass;
use core::cell::Cell;
use core::ptr::NonNull;
use core::sync::atomic::AtomicUsize;
use quarry_chunk::radix::{self, Tag};
use quarry_chunk::{CHUNK, CHUNK_PAGES, Extent, PAGE, PageMap, Pages};
use quarry_platform::{Linked, Links, Meta, scatter};

pub(crate) const HEADER_PAGES: usize = 6;
pub(crate) const USABLE_PAGES: usize = CHUNK_PAGES - HEADER_PAGES;
pub(crate) const ALL_USABLE: Pages = Pages { first: HEADER_PAGES, len: USABLE_PAGES };
/// No span is shorter, so a span's first page, divided by this, numbers its descriptor.
pub(crate) const MIN_SPAN_PAGES: usize = 3;
const FIRST_SPAN: usize = HEADER_PAGES / MIN_SPAN_PAGES;
const SPANS: usize = CHUNK_PAGES / MIN_SPAN_PAGES - FIRST_SPAN;
pub(crate) const BITMAP_WORDS: usize = 12;
pub(crate) const CACHE_LINE: usize = 64;

/// Where in its first page a block starts. If all started on a page boundary, their first bytes,
/// which are the busiest, would all fall in the same cache sets.
#[inline]
pub(crate) fn stagger(page: NonNull<u8>) -> usize {
    scatter(page.addr().get() / PAGE, PAGE / CACHE_LINE) * CACHE_LINE
}

/// A `bool` of which any byte is a value, since a span starts as whatever its chunk held.
pub(crate) struct Flag(Cell<u8>);

impl Flag {
    #[inline(always)]
    pub fn get(&self) -> bool {
        self.0.get() != 0
    }

    #[inline(always)]
    pub fn set(&self, value: bool) {
        self.0.set(value.into());
    }
}

/// Describes a range of pages: a run, a large block, or free ones.
///
/// A run's cells are guarded by its bin's lock, and a free range's by the page heap's. `arena`,
/// `first_page`, `len` and `is_staggered` do not change under a live block, so its holder may read them.
#[repr(C, align(64))]
pub(crate) struct Span {
    links: Links<Span>,
    /// Run: whose bin it is in. Large block: who took it. If its pages are borrowed, that is not the
    /// chunk's arena.
    pub arena: Cell<u16>,
    first_page: Cell<u16>,
    len: Cell<u16>,
    /// Run: how many regions it has. One that fills a hole has fewer than its class usually does.
    pub regions: Cell<u16>,
    /// Run: the bits set in `free_bits`.
    pub free_regions: Cell<u16>,
    /// Run: the value of `free_regions` at which it belongs in another list.
    pub refile_at: Cell<u16>,
    /// Run: which of its bin's lists it is in.
    pub list: Cell<u8>,
    /// Large block: it starts within its first page, and has one page more to make room for that.
    pub is_staggered: Flag,
    /// Run: whether its [`Sweepings`] mean anything.
    pub was_swept: Flag,
    /// Run: if so, whether nothing has been freed in it since.
    pub is_swept: Flag,
    /// Run: a bit for each free region. The first 256 share a cache line with the fields above.
    pub free_bits: [Cell<u64>; BITMAP_WORDS],
}

/// What sweeps have done to a run. Its bin's lock guards this.
pub(crate) struct Sweepings {
    /// A bit for each of its pages that has been purged.
    pub purged: Cell<u32>,
    /// The bytes that its bin does not count as loose.
    pub settled: Cell<u32>,
}

/// Guarded by the page heap's lock, but for the spans that are in use.
#[repr(C)]
pub(crate) struct Header {
    spans: [Span; SPANS],
    sweepings: [Sweepings; SPANS],
    pub map: PageMap,
    /// Its dirty pages and its lazy ones. While it has any of a kind, it is in its arena's list.
    pub kept_pages: [Cell<usize>; 2],
    links: [Links<Header>; 2],
    /// The bytes of its runs that have been purged. Anybody may read it.
    pub hollow: AtomicUsize,
    /// The arena whose page heap has the chunk. It never changes, so anybody may read it.
    pub arena: u16,
    /// As its record says. Likewise.
    pub is_sourced: bool,
}

const _: () = assert!(size_of::<Span>() == 128 && size_of::<Header>() <= HEADER_PAGES * PAGE);

impl Linked for Span {
    fn links(&self) -> &Links<Self> {
        &self.links
    }
}

/// The role of an arena's list of the chunks that have dirty pages, or lazy ones.
pub(crate) struct Having<const LAZY: bool>;

impl<const LAZY: bool> Linked<Having<LAZY>> for Header {
    fn links(&self) -> &Links<Self> {
        &self.links[usize::from(LAZY)]
    }
}

impl Span {
    #[inline]
    pub fn pages(&self) -> Pages {
        Pages { first: self.first_page.get().into(), len: self.len.get().into() }
    }
}

/// The sweepings of a run, which mean something only if it `was_swept`.
#[inline]
pub(crate) fn sweepings(run: Meta<Span>) -> Meta<Sweepings> {
    let all = &Chunk::of(run).sweepings;
    // SAFETY: they last as long as the run, under the same lock.
    unsafe { Meta::new((&all[run.pages().first / MIN_SPAN_PAGES - FIRST_SPAN]).into()) }
}

/// A bit for each page of a run that has been purged.
#[inline]
pub(crate) fn purged_pages(run: Meta<Span>) -> u32 {
    if run.was_swept.get() { sweepings(run).purged.get() } else { 0 }
}

/// The size of those pages.
#[inline]
pub(crate) fn hollow_bytes(run: Meta<Span>) -> usize {
    if run.was_swept.get() { purged_pages(run).count_ones() as usize * PAGE } else { 0 }
}

/// A chunk with a header.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Chunk(pub Meta<Header>);

impl core::ops::Deref for Chunk {
    type Target = Header;

    #[inline(always)]
    fn deref(&self) -> &Header {
        &self.0
    }
}

impl Chunk {
    /// Writes a header with no free pages. Spans are left as they are, and set up when used.
    ///
    /// # Safety
    /// The caller holds the extent, which is one chunk.
    pub unsafe fn format(extent: Extent, arena: u16) -> Self {
        let header = extent.base().cast::<Header>();
        // SAFETY: the chunk is ours, and any bytes are a valid `Span`.
        unsafe {
            (&raw mut (*header.as_ptr()).map).write(PageMap::default());
            (&raw mut (*header.as_ptr()).kept_pages).write(Default::default());
            (&raw mut (*header.as_ptr()).hollow).write(AtomicUsize::new(0));
            (&raw mut (*header.as_ptr()).arena).write(arena);
            (&raw mut (*header.as_ptr()).is_sourced).write(extent.first().is_sourced());
            Self(Meta::new(header))
        }
    }

    /// # Safety
    /// `inside` points into a chunk that has a header.
    #[inline(always)]
    pub unsafe fn around<T>(inside: NonNull<T>) -> Self {
        let base = inside.as_ptr().map_addr(|address| address & !(CHUNK - 1));
        // SAFETY: the caller's promise.
        Self(unsafe { Meta::new(NonNull::new_unchecked(base).cast()) })
    }

    #[inline(always)]
    pub fn of(span: Meta<Span>) -> Self {
        // SAFETY: spans are only ever in headers.
        unsafe { Self::around(span.as_ptr()) }
    }

    #[inline(always)]
    pub fn page(self, index: usize) -> NonNull<u8> {
        debug_assert!(index < CHUNK_PAGES);
        // SAFETY: the header is at the chunk's start, and the page is in the chunk.
        unsafe { self.0.as_ptr().cast::<u8>().add(index * PAGE) }
    }

    /// The index of the page that `inside` points into.
    pub fn page_of(inside: NonNull<u8>) -> usize {
        inside.addr().get() % CHUNK / PAGE
    }

    pub fn extent(self) -> Extent {
        // SAFETY: every chunk is in the radix tree.
        unsafe { radix::record(self.0.as_ptr().addr().get()).unwrap_unchecked() }.extent()
    }

    /// # Safety
    /// `number` is the `span` of a page's tag, and is not zero.
    #[inline(always)]
    pub unsafe fn tagged_span(self, number: u8) -> Meta<Span> {
        debug_assert!((FIRST_SPAN..FIRST_SPAN + SPANS).contains(&number.into()));
        // SAFETY: `spans` comes first in the header, and `tag` stores only numbers in its range.
        unsafe { Meta::new(self.0.as_ptr().cast::<Span>().add(usize::from(number) - FIRST_SPAN)) }
    }

    /// The descriptor of a range that is long enough to have one.
    #[inline]
    pub fn span(self, pages: Pages) -> Meta<Span> {
        debug_assert!(pages.len >= MIN_SPAN_PAGES && pages.end() <= CHUNK_PAGES);
        // SAFETY: such a range starts past the header and before the last two pages.
        unsafe { self.tagged_span((pages.first / MIN_SPAN_PAGES) as u8) }
    }

    /// The descriptor of a range, made to describe it.
    #[inline]
    pub fn describe(self, pages: Pages) -> Meta<Span> {
        let span = self.span(pages);
        span.first_page.set(pages.first as u16);
        span.len.set(pages.len as u16);
        span
    }

    /// Leads lookups of the first `len` pages of a range in use to its descriptor.
    #[inline]
    pub fn tag(self, pages: Pages, len: usize, class: Option<SizeClass>) {
        let class = class.map_or(0, |class| class.index() as u8);
        self.set_tags(
            Pages { len, ..pages },
            Tag { class, span: (pages.first / MIN_SPAN_PAGES) as u8 },
        );
        if self.is_sourced {
            self.trap(Pages { len, ..pages });
        }
    }

    /// Keeps the blocks in these pages from the fast path of `free`, and so out of the caches.
    #[cold]
    fn trap(self, pages: Pages) {
        for page in pages.first..pages.end() {
            // SAFETY: the caller holds the pages, and nobody untraps a sourced one.
            let is_trapped = unsafe { radix::trap(self.page(page).addr().get()) };
            debug_assert!(is_trapped, "`Extent::adopt` has prepared for it");
        }
    }

    /// Undoes [`Self::tag`], which must happen before the range is freed.
    #[inline]
    pub fn untag(self, pages: Pages, len: usize) {
        self.set_tags(Pages { len, ..pages }, Tag::default());
    }

    #[inline]
    fn set_tags(self, pages: Pages, tag: Tag) {
        // SAFETY: both callers hold the range, and give a tag that is true of it.
        unsafe { radix::set_tags(self.0.as_ptr().addr().get(), pages, tag) }
    }
}

/// The first byte of a span's pages.
#[inline(always)]
pub(crate) fn start_of(span: Meta<Span>) -> NonNull<u8> {
    Chunk::of(span).page(span.first_page.get().into())
}
