"""The menus, the toolbar and their shortcuts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

from PySide6.QtCore import QObject, QSize, Qt
from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMainWindow, QMenu, QToolBar, QToolButton, QWidget

from ..analysis.version import VERSION
from . import dialogs, preferences, theme
from .editor.page import EditorPage
from .filing import Filing
from .help import HelpWindow
from .history_entry import VERBS
from .icons import icon
from .results.page import ResultsPage
from .run_options import RunOptions
from .running import Runner
from .tasks import Kind
from .widgets import without_mnemonics

Key = QKeySequence.StandardKey
_STUDIES: dict[Kind, tuple[str, str, str]] = {
    "solve": ("optimise", "F5", "Find the best settings of the policy"),
    "evaluate": ("evaluate", "F6", "Price the policy at the values in the form"),
    "simulate": ("simulate", "F7", "Simulate the policy at the values in the form"),
    "compare": ("compare", "F9", "Optimise every policy and put them side by side"),
    "sweep": ("sweep", "Ctrl+F9", "Repeat the study over ranges of parameters"),
}


class Commands(QObject):
    def __init__(
        self,
        window: QMainWindow,
        *,
        runner: Runner,
        filing: Filing,
        options: RunOptions,
        editor: EditorPage,
        results: ResultsPage,
        pages: Mapping[str, QWidget],
        show_page: Callable[[QWidget], None],
        show_editor: Callable[[], None],
    ) -> None:
        super().__init__(window)
        self._window, self._runner, self._filing, self._options = window, runner, filing, options
        self._editor, self._results, self._pages = editor, results, pages
        self._show_page, self._show_editor = show_page, show_editor
        self.actions: dict[str, QAction] = {}
        self.help: HelpWindow | None = None
        self._icons: dict[QAction, str] = {}
        bar = window.menuBar()
        self._file_menu(bar.addMenu("&File"))
        self._edit_menu(bar.addMenu("&Edit"))
        self._run_menu(bar.addMenu("&Run"))
        self._view_menu(bar.addMenu("&View"))
        self._help_menu(bar.addMenu("&Help"))
        self.toolbar = self._toolbar()
        self._paint_icons()
        self._enable()
        self._runner.worker.busy_changed.connect(self._enable)
        self._runner.history_changed.connect(self._enable)

    def _add(
        self, menu: QMenu, text: str, act: Callable[[], object], *keys: str | Key, picture: str = ""
    ) -> QAction:
        action = menu.addAction(text)
        action.triggered.connect(lambda: act())
        shortcuts: list[QKeySequence] = []
        for key in keys:
            found = QKeySequence.keyBindings(key) if isinstance(key, Key) else [QKeySequence(key)]
            shortcuts += [each for each in found if each not in shortcuts]
        action.setShortcuts(shortcuts)
        if picture:
            self._icons[action] = picture
            action.setIconVisibleInMenu(False)
        self.actions[text.replace("&", "").rstrip("…")] = action
        return action

    def _file_menu(self, menu: QMenu) -> None:
        window, filing = self._window, self._filing
        self._add(menu, "&Guided start", partial(self._show_page, self._pages["Guide"]), "Ctrl+G")
        self._add(menu, "&New model", filing.new, Key.New, picture="new")
        self._add(menu, "&Open…", filing.choose, Key.Open, picture="open")
        self.recent = menu.addMenu("Open &recent")
        self.recent.aboutToShow.connect(self._list_recent)
        menu.addSeparator()
        self._add(menu, "&Save", filing.save, Key.Save, picture="save")
        self._add(menu, "Save s&tudy as…", filing.save_study_as, Key.SaveAs, "Ctrl+Shift+S")
        self._add(menu, "Save model &as…", filing.save_as)
        menu.addSeparator()
        self._add(menu, "Save resu&lt…", self._results.save_result)
        self._add(menu, "Export &HTML report…", self._results.export_report, "Ctrl+E")
        problem = menu.addMenu("Export &compiled problem")
        for kind, suffix in (
            ("SciPy sparse arrays", ".npz"),
            ("Storm DRN file", ".drn"),
            ("POMDP file, for hidden state", ".pomdp"),
        ):
            self._add(problem, f"{kind}…", partial(self._runner.export_problem, kind, suffix))
        menu.addSeparator()
        self._add(menu, "&Quit", window.close, Key.Quit, "Ctrl+Q")

    def _edit_menu(self, menu: QMenu) -> None:
        editor = self._editor
        text, bar = editor.text, editor.find_bar

        def add(name: str, act: Callable[[], object], *keys: str | Key) -> None:
            def in_editor() -> None:
                self._show_editor()
                act()

            self._add(menu, name, in_editor, *keys)

        add("&Undo", text.undo, Key.Undo)
        add("&Redo", text.redo, Key.Redo)
        menu.addSeparator()
        # These belong to whichever widget has the focus, so here the keys are the editor's alone.
        for name, act, key in (
            ("Cu&t", text.cut, Key.Cut),
            ("&Copy", text.copy, Key.Copy),
            ("&Paste", text.paste, Key.Paste),
            ("Select &all", text.selectAll, Key.SelectAll),
        ):
            add(name, act, key)
            menu.actions()[-1].setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
        menu.addSeparator()
        add("&Find…", lambda: bar.open(replace=False), Key.Find)
        add("Find &next", lambda: bar.step(1), "F3")
        add("Find pre&vious", lambda: bar.step(-1), "Shift+F3")
        add("R&eplace…", lambda: bar.open(replace=True), Key.Replace, "Ctrl+H")
        menu.addSeparator()
        add("C&omplete the word", text.completion.offer, "Ctrl+Space")
        add("Co&mment or uncomment", text.toggle_comment, "Ctrl+/")
        add("&Indent", text.indent, "Ctrl+]")
        add("Out&dent", text.outdent, "Ctrl+[")
        add("Next pro&blem", editor.next_problem, "F8")

    def _run_menu(self, menu: QMenu) -> None:
        runner = self._runner
        for kind, (picture, key, purpose) in _STUDIES.items():
            text = VERBS[kind] + "…" * (kind == "sweep")
            action = self._add(menu, text, partial(runner.start, kind), key, picture=picture)
            action.setToolTip(f"{VERBS[kind]}: {purpose[0].lower()}{purpose[1:]} ({key})")
        menu.addSeparator()
        self._add(menu, "&Stop", runner.stop, "Shift+F5", "Ctrl+.")
        menu.addSeparator()
        self._add(menu, "Choose the &policy", self._options.policies.setFocus, "Ctrl+L")
        self._add(menu, "Chec&k every policy for faults", runner.check_model, "Ctrl+Shift+K")
        self._add(menu, "&Accuracy and method…", self._options.customise)

    def _view_menu(self, menu: QMenu) -> None:
        for index, (title, page) in enumerate(self._pages.items(), 1):
            self._add(menu, title, partial(self._show_page, page), f"Ctrl+{index}")
        menu.addSeparator()
        self._add(menu, "&Larger text", partial(self._editor.text.zoom, 1), Key.ZoomIn, "Ctrl+=")
        self._add(menu, "&Smaller text", partial(self._editor.text.zoom, -1), Key.ZoomOut)
        menu.addSeparator()
        group = QActionGroup(self)
        for choice in ("system", "light", "dark"):
            action = self._add(menu, f"{choice.title()} theme", partial(self._set_theme, choice))
            action.setCheckable(True)
            action.setChecked(choice == preferences.get("theme", "system"))
            group.addAction(action)

    def _help_menu(self, menu: QMenu) -> None:
        self._add(menu, "&Language reference", partial(self._show_help, "language.md"), "F1")
        self._add(menu, "&Using this program", partial(self._show_help, "desktop.md"))
        about = f"cbmlang {VERSION}\nA language and solvers for condition-based maintenance."
        self._add(menu, "&About", lambda: dialogs.inform(self._window, about))

    def _toolbar(self) -> QToolBar:
        bar = _Toolbar(self._paint_icons)
        self._window.addToolBar(bar)
        bar.addActions([self.actions[name] for name in ("New model", "Open", "Save")])
        bar.addSeparator()
        bar.addWidget(self._options)
        bar.addSeparator()
        for kind, verb in VERBS.items():
            bar.addAction(self.actions[verb])
            self.actions[verb].setIconText(f" {verb}")  # the style leaves no gap after the icon
            button = bar.widgetForAction(self.actions[verb])
            assert isinstance(button, QToolButton)
            button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
            button.setProperty("role", "primary" if kind == "solve" else "")
        return bar

    def fit_toolbar(self, width: int) -> None:
        """In a narrow window, the captions go and then all the studies' names but the first."""
        styles = Qt.ToolButtonStyle
        others = [self.toolbar.widgetForAction(self.actions[v]) for v in list(VERBS.values())[1:]]
        for captions, names in ((True, True), (False, True), (False, False)):
            for caption in self._options.captions:
                caption.setVisible(captions)
            for made in others:
                assert isinstance(made, QToolButton)
                made.setToolButtonStyle(
                    styles.ToolButtonTextBesideIcon if names else styles.ToolButtonIconOnly
                )
            self._options.updateGeometry()
            if layout := self.toolbar.layout():
                layout.invalidate()
            if self.toolbar.sizeHint().width() <= width:
                return

    def _paint_icons(self) -> None:
        for action, name in self._icons.items():
            action.setIcon(icon(name, "on_accent" if name == "optimise" else "muted"))

    def _enable(self) -> None:
        runner = self._runner
        for verb in VERBS.values():
            self.actions[verb].setEnabled(not runner.worker.busy)
        self.actions["Stop"].setEnabled(runner.worker.busy)
        for name in ("Save result", "Export HTML report"):
            self.actions[name].setEnabled(bool(runner.history))

    def _list_recent(self) -> None:
        self.recent.clear()
        for path in preferences.recent_files():
            action = self.recent.addAction(without_mnemonics(f"{path.name}  ({path.parent})"))
            action.triggered.connect(lambda _=False, path=path: self._filing.open(path))
        if self.recent.isEmpty():
            self.recent.addAction("No recent files").setEnabled(False)

    def _set_theme(self, choice: str) -> None:
        preferences.put("theme", choice)
        theme.apply(choice)

    def _show_help(self, page: str) -> None:
        self.help = self.help or HelpWindow(self._window)
        self.help.open(page)


class _Toolbar(QToolBar):
    def __init__(self, repaint_icons: Callable[[], None]) -> None:
        super().__init__("Main")
        self.apply_theme = repaint_icons
        self.setMovable(False)
        self.setIconSize(QSize(16, 16))
        self.toggleViewAction().setVisible(False)
