"""A regression's checked arrays, and the rows that come after them."""

from tvpbayes.data.design.build import Design as Design
from tvpbayes.data.design.build import Sample as Sample
from tvpbayes.data.design.build import build_design as build_design
from tvpbayes.data.design.build import error_scale as error_scale
from tvpbayes.data.design.future import Future as Future
from tvpbayes.data.design.future import build_future as build_future
from tvpbayes.data.design.future import build_replay as build_replay
from tvpbayes.data.design.future import replace_response as replace_response
from tvpbayes.data.design.new_rows import append_rows as append_rows
from tvpbayes.data.design.tables import Table as Table
from tvpbayes.data.timeline.stated import Step as Step
