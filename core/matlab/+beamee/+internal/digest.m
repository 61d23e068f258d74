function text = digest(value)
% A short text that changes when VALUE does. For a function handle, that includes the variables
% that it has captured, its own file, and each file of the user's that those files name.
bytes = double(bytes_of(value));
prime = 65521;
place = mod(1:numel(bytes), prime);
first = mod(40503 * place, prime);
second = mod(mod(place .^ 2, prime) * 7919 + floor((1:numel(bytes)) / prime), prime);
text = sprintf('sum-%d-%.0f-%.0f', numel(bytes), sum(bytes .* first), sum(bytes .* second));
end

function bytes = bytes_of(value)
if isa(value, 'function_handle')
    about = functions(value);
    files = {};                                % A local function is found only by its file.
    if ~strcmp(about.type, 'anonymous') && isfield(about, 'file') && isfile(about.file)
        files = {about.file};
    end
    parts = [{func2str(value)}, sources(func2str(value), files)];
    if isfield(about, 'workspace'), parts{end + 1} = about.workspace; end
    bytes = bytes_of(parts);
elseif isstruct(value)
    bytes = bytes_of([fieldnames(value); reshape(struct2cell(value), [], 1)]);
elseif iscell(value)
    parts = cellfun(@bytes_of, value(:)', 'UniformOutput', false);
    bytes = [uint8(1), parts{:}];
elseif isnumeric(value) || islogical(value) || ischar(value)
    numbers = full(double(value(:)'));
    if ~isreal(numbers), numbers = [real(numbers), imag(numbers)]; end
    bytes = typecast([size(value), numbers], 'uint8');
elseif isa(value, 'string')
    bytes = bytes_of(cellstr(value));
else                                           % The insides of an object are its own.
    bytes = uint8(class(value));
end
end

function texts = sources(text, files)
% The texts of FILES, of the user's files that TEXT names, and of those that they name in turn.
seen = {};
texts = {};
while true
    words = setdiff(regexp(text, '[A-Za-z]\w*(\.[A-Za-z]\w*)*', 'match'), seen);
    seen = [seen, words(:)']; %#ok<AGROW>
    for i = 1:numel(words)
        file = file_of(words{i});
        if ~isempty(file) && ~ismember(file, files), files{end + 1} = file; end %#ok<AGROW>
    end
    if numel(texts) == numel(files), return; end
    texts{end + 1} = fileread(files{numel(texts) + 1}); %#ok<AGROW>
    text = texts{end};
    if ~strcmp(files{numel(texts)}(end - 1:end), '.m'), text = ''; end
    text(text > 127) = ' ';
    text = regexprep(text, '^\s*[%#][^\n]*', '', 'lineanchors');
end
end

function file = file_of(varargin)
% The user's code for a name, if there is any. An argument with a name could hide it.
try
    file = which(varargin{1});
catch
    file = '';
end
if isempty(regexp(file, '\.(m|p|oct|mex\w*)$', 'once')) || ~isfile(file), file = ''; return; end
installed = {fullfile(matlabroot, 'toolbox'), fullfile(matlabroot, 'share', 'octave'), ...
    fullfile(matlabroot, 'lib')};
if any(cellfun(@(root) strncmp(file, root, numel(root)), installed)), file = ''; end
end
